use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use clap::Args;
use rangeann_core::files::{self, AtomicFile};
use rangeann_core::text::show_number;
use rangeann_core::{Error, Progress, Rows};
use rangeann_formats::results::{Labels, write_cell};
use rangeann_formats::{ReadOptions, VectorFile, is_vector_file, read_numbers};
use rangeann_index::{
    DEDUP_RECALL, DedupOptions, Duplicates, Grouping, PairSink, RadiusHint, dedup_against_with_progress,
    dedup_with_progress,
};
use serde_json::json;

use crate::inputs::{BaseArgs, Radius, RadiusArgs, ReadArgs, hint_note};
use crate::outputs::{check_output, zeros};
use crate::{Context, Summary};

#[derive(Args)]
#[command(mut_arg("radii", |radii| radii.hide(true)))]
pub(crate) struct Dedup {
    #[command(flatten)]
    base: BaseArgs,
    #[command(flatten)]
    radius: RadiusArgs,
    /// A CSV of id,group,distance for each row that is in a group. With components it has no distance.
    /// Needed unless --write-kept is given
    #[arg(long, value_name = "FILE", required_unless_present = "write_kept")]
    out: Option<PathBuf>,
    /// keepers: a row is dropped only if it is within the radius of a row that is kept. components: all rows that a
    /// chain of near pairs joins are one group [default: keepers]
    #[arg(long, value_name = "keepers|components")]
    grouping: Option<Grouping>,
    /// Keep the rows with the highest value in this column, or in this file of a number for each row [default: the
    /// first rows]
    #[arg(long, value_name = "COLUMN")]
    prefer: Option<String>,
    /// Make --prefer keep the lowest values instead
    #[arg(long, requires = "prefer")]
    lowest: bool,
    /// Find the rows that duplicate one of these vectors, instead of each other
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with = "prefer")]
    against: Vec<PathBuf>,
    /// Write the input without its duplicates: in its own format with all its columns, or the vectors as .npy
    #[arg(long, value_name = "FILE")]
    write_kept: Option<PathBuf>,
    /// Also write each pair once, as a CSV of a,b,distance
    #[arg(long, value_name = "FILE")]
    pairs: Option<PathBuf>,
    /// The share of pairs to find. 1 is exact
    #[arg(long, default_value_t = DEDUP_RECALL)]
    recall: f64,
    #[command(flatten)]
    read: ReadArgs,
}

/// Writes a line of two rows, which are of the base and of the set that it is joined with.
fn write_pair(
    file: &mut AtomicFile,
    labels: Labels<'_>,
    (a, b): (u32, u32),
    distance: Option<f32>,
) -> io::Result<()> {
    write_cell(file, labels.queries, a as usize)?;
    file.write_all(b",")?;
    write_cell(file, labels.base, b as usize)?;
    distance.map_or(Ok(()), |distance| write!(file, ",{distance}")).and_then(|()| writeln!(file))
}

impl Dedup {
    /// Opens the base, and takes its preferences.
    fn open(&self, progress: &dyn Progress) -> Result<(VectorFile, DedupOptions)> {
        let file =
            self.prefer.as_deref().map(Path::new).filter(|path| is_vector_file(path) && path.is_file());
        let preference_column = self.prefer.clone().filter(|_| file.is_none());
        let base =
            self.base.open_with(&ReadOptions { preference_column, ..self.read.options(false) }, progress)?;
        let mut options = DedupOptions::default();
        (options.recall, options.grouping) = (self.recall, self.grouping.unwrap_or_default());
        options.allow_rounding = self.read.allow_rounding;
        options.preferences =
            file.map(|path| read_numbers(path, "preference")).transpose()?.or_else(|| base.preferences());
        options.preferences.iter_mut().flatten().filter(|_| self.lowest).for_each(|value| *value = -*value);
        Ok((base, options))
    }

    fn check_outputs(&self, base: &VectorFile, reference: Option<&VectorFile>) -> Result<()> {
        for out in self.pairs.iter().chain(&self.out) {
            let name = out.display();
            ensure!(
                files::extension(out) == "csv",
                "{name}: --out and --pairs are CSV, so the name must end in .csv; --write-kept writes the clean data"
            );
        }
        self.write_kept.iter().try_for_each(|kept| base.check_kept(kept))?;
        let outputs = Vec::from_iter([&self.out, &self.pairs, &self.write_kept].into_iter().flatten());
        for (place, out) in outputs.iter().enumerate() {
            let inputs = base.files().chain(reference.into_iter().flat_map(VectorFile::files));
            check_output(out, inputs.chain(self.prefer.as_deref().map(Path::new)))?;
            let is_same = |other: &&PathBuf| {
                files::are_same(out, other)
                    || out.file_name() == other.file_name()
                        && files::are_same(files::parent(out), files::parent(other))
            };
            ensure!(
                !outputs[..place].iter().any(is_same),
                "--out, --pairs and --write-kept must be different files"
            );
        }
        Ok(())
    }

    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, metric, started) = (&context.terminal, self.base.metric, Instant::now());
        let (base, options) = self.open(progress)?;
        let Radius::Same(radius) = self.radius.resolve(metric, base.count())? else {
            bail!("dedup takes one radius for all rows")
        };
        let reference =
            (!self.against.is_empty()).then(|| self.read.open_queries_of(&self.against, &base, progress));
        let reference = reference.transpose()?;
        let other = reference.as_ref().unwrap_or(&base);
        self.read.check_rounding((base.rounding(), &base.path), other, metric, radius.into())?;
        self.check_outputs(&base, reference.as_ref())?;
        if reference.is_some() && self.grouping.is_some() {
            progress.note("note: with --against the rows are not compared with each other, so --grouping changes nothing");
        }

        let labels = Labels { queries: base.labels.as_deref(), base: other.labels.as_deref() };
        let join = |sink: Option<PairSink<'_>>| match &reference {
            Some(reference) => {
                dedup_against_with_progress(&base, reference, metric, radius, &options, sink, progress)
            }
            None => dedup_with_progress(&base, metric, radius, &options, sink, progress),
        };
        let found = if let Some(path) = &self.pairs {
            let mut file = AtomicFile::create(path)?;
            writeln!(file, "a,b,distance").map_err(Error::io(path))?;
            let found = join(Some(&mut |a, b, distance| {
                write_pair(&mut file, labels, (a, b), Some(distance)).map_err(Error::io(path))
            }))?;
            file.commit().map(|()| found)?
        } else {
            join(None)?
        };
        if let Some(out) = &self.out {
            let has_distances = options.grouping == Grouping::Keepers || reference.is_some();
            files::write_with(out, |file| {
                writeln!(file, "id,group{}", if has_distances { ",distance" } else { "" })?;
                let mut rows = found.rows.iter().zip(&found.distances);
                rows.try_for_each(|(&pair, &distance)| {
                    write_pair(file, labels, pair, has_distances.then_some(distance))
                })
            })?;
        }
        self.write_kept.iter().try_for_each(|kept| base.write_kept(kept, &found.is_kept))?;

        let seconds = started.elapsed().as_secs_f64();
        let hint = RadiusHint::for_dedup(
            &found,
            &base,
            reference.as_ref().map(|file| file as &dyn Rows),
            metric,
            radius,
        );
        hint.map(hint_note)
            .into_iter()
            .chain(width_warning(&found, &base))
            .for_each(|note| progress.note(&note));
        Ok(self.summary(&found, seconds))
    }

    fn summary(&self, found: &Duplicates, seconds: f64) -> Summary {
        let Duplicates { groups, pairs, has_crowds, largest_group, calibration, .. } = found;
        let at_least = if *has_crowds { "at least " } else { "" };
        let (rows, grouped, kept) =
            (found.is_kept.len(), found.rows.len(), found.is_kept.iter().filter(|&&is_kept| is_kept).count());
        let name = |path: &Option<PathBuf>| path.as_ref().map(|path| path.display().to_string());
        let json = json!({
            "out": name(&self.out), "rows": rows, "duplicate_rows": grouped, "groups": groups, "pairs": pairs,
            "has_crowds": has_crowds,
            "seconds": seconds, "exact": calibration.is_exact(), "expected_average_precision": calibration.average_precision,
            "widened": calibration.widened, "largest_group": largest_group, "wide_groups": found.wide_groups.len(),
            "widest_group": found.wide_groups.first().map(|&(_, width)| width), "kept_rows": kept, "dropped_rows": rows - kept,
            "write_kept": name(&self.write_kept), "zero_rows": found.zero_rows,
        });
        let counts = match self.against.is_empty() {
            true if *groups == 1 => "are in 1 group".to_owned(),
            true => format!("are in {groups} groups"),
            false => format!("duplicate {groups} rows of the reference"),
        };
        let [out, clean] = [&self.out, &self.write_kept]
            .map(|path| name(path).map_or(String::new(), |name| format!(", written to {name}")));
        let text = format!(
            "{grouped} of {rows} rows {counts} ({at_least}{pairs} pairs){out} in {seconds:.1} s\nthe largest group has {largest_group} rows\n\
             {} rows are dropped and {kept} are kept{clean}{}\n{calibration}",
            rows - kept,
            zeros(found.zero_rows, "rows")
        );
        Summary::new(text, json)
    }
}

fn width_warning(found: &Duplicates, base: &VectorFile) -> Option<String> {
    let (&(group, width), count) = (found.wide_groups.first()?, found.wide_groups.len());
    let name = base
        .labels
        .as_ref()
        .map_or_else(|| group.to_string(), |labels| format!("{:?}", labels[group as usize]));
    Some(format!(
        "warning: {count} of the groups {} wider than twice the radius, because chains of near pairs join rows that are \
         not alike. Group {name} has rows that are {} apart. Without --grouping components, each dropped row is within the \
         radius of a kept one",
        if count == 1 { "is" } else { "are" },
        show_number(width.into())
    ))
}
