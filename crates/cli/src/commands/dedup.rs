use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use clap::Args;
use rangeann_core::files;
use rangeann_core::text::show_number;
use rangeann_core::{Element, Progress, Rows};
use rangeann_formats::results::table::{Holds, TableWriter, Values, is_standard_output};
use rangeann_formats::{VectorFile, is_vector_file, read_numbers};
use rangeann_index::{
    DEDUP_RECALL, DedupOptions, Duplicates, Grouping, PairSink, RadiusHint, dedup_with_pairs,
};
use serde_json::json;

use crate::inputs::{BaseArgs, Radius, RadiusArgs, ReadArgs, hint_note, precision_of};
use crate::outputs::{as_labels, check_output, guard_note, labels_of, name_of, zeros};
use crate::{Context, Summary};

#[derive(Args)]
#[command(mut_arg("radii", |radii| radii.hide(true)))]
pub(crate) struct Dedup {
    #[command(flatten)]
    base: BaseArgs,
    #[command(flatten)]
    radius: RadiusArgs,
    /// A table of id, group and distance for each row that is in a group: .parquet, .csv, .jsonl or -. With components it
    /// has no distance. Needed unless --write-kept or --pairs is given
    #[arg(long, value_name = "FILE", required_unless_present_any = ["write_kept", "pairs"])]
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
    /// Compare only rows that have the same value in this column, such as a language or a tenant
    #[arg(long, value_name = "COLUMN")]
    within: Option<String>,
    /// Find the rows that duplicate one of these vectors, instead of each other
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with = "prefer")]
    against: Vec<PathBuf>,
    /// Write the input without its duplicates: in its own format with all its columns, or the vectors as .npy
    #[arg(long, value_name = "FILE")]
    write_kept: Option<PathBuf>,
    /// Also write each pair once, as a table of a, b and distance
    #[arg(long, value_name = "FILE")]
    pairs: Option<PathBuf>,
    /// The share of pairs to find. 1 is exact
    #[arg(long, default_value_t = DEDUP_RECALL)]
    recall: f64,
    #[command(flatten)]
    read: ReadArgs,
}

/// A table of two rows and perhaps their distance, whose lines come one at a time.
struct PairWriter<'a> {
    table: TableWriter<'a>,
    columns: usize,
    waiting: (Vec<u32>, Vec<u32>, Vec<f32>),
}

impl<'a> PairWriter<'a> {
    const BATCH: usize = 1 << 20;

    fn create(path: &Path, columns: &[(&'static str, Holds<'a>)]) -> Result<Self> {
        Ok(Self {
            table: TableWriter::create(path, columns)?,
            columns: columns.len(),
            waiting: Default::default(),
        })
    }

    fn push(&mut self, a: u32, b: u32, distance: f32) -> rangeann_core::Result<()> {
        self.waiting.extend([(a, b, distance)]);
        if self.waiting.0.len() < Self::BATCH { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> rangeann_core::Result<()> {
        let (a, b, distances) = std::mem::take(&mut self.waiting);
        self.table.append(
            a.len(),
            &[Values::Numbers(&a), Values::Numbers(&b), Values::Distances(&distances)][..self.columns],
        )
    }

    fn finish(mut self) -> Result<u64> {
        Ok(self.flush().and_then(|()| self.table.finish())?)
    }
}

/// A number for each distinct value of `column`, for the rows of each of `files` in turn.
fn numbered<'a>(column: &str, files: impl Iterator<Item = &'a VectorFile>) -> Result<Vec<u32>> {
    let (mut known, mut numbers) = (HashMap::new(), Vec::new());
    for file in files {
        let Some(texts) = &file.texts else { bail!("{} has no column {column:?}", file.path.display()) };
        for text in texts {
            let next = known.len() as u32;
            numbers.push(*known.entry(text).or_insert(next));
        }
    }
    Ok(numbers)
}

impl Dedup {
    /// Opens the base, and takes its preferences.
    fn open(&self, progress: &dyn Progress) -> Result<(VectorFile, DedupOptions)> {
        let file =
            self.prefer.as_deref().map(Path::new).filter(|path| is_vector_file(path) && path.is_file());
        let preference_column = self.prefer.clone().filter(|_| file.is_none());
        let base = self.base.open_with(&self.read, preference_column, progress)?;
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
            TableWriter::check(out)
                .map_err(|error| anyhow::anyhow!("{error}; --write-kept writes the clean data"))?;
        }
        self.write_kept.iter().try_for_each(|kept| base.check_kept(kept))?;
        let outputs = Vec::from_iter([&self.out, &self.pairs, &self.write_kept].into_iter().flatten());
        for (place, out) in outputs.iter().enumerate() {
            let inputs = base.files().chain(reference.into_iter().flat_map(VectorFile::files));
            check_output(out, inputs.chain(self.prefer.as_deref().map(Path::new)))?;
            let is_same = |other: &&PathBuf| {
                files::are_same(out, other)
                    || is_standard_output(out) && is_standard_output(other)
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

    pub(super) fn run(mut self, context: &Context) -> Result<Summary> {
        let (progress, metric, started) = (&context.terminal, self.base.metric()?, Instant::now());
        self.read.text_column = self.within.clone();
        let (mut base, mut options) = self.open(progress)?;
        let Radius::Same(radius) = self.radius.resolve(metric, base.count())? else {
            bail!("dedup takes one radius for all rows")
        };
        let reference =
            (!self.against.is_empty()).then(|| self.read.open_queries_of(&self.against, &base, progress));
        let mut reference = reference.transpose()?;
        if let Some(reference) = &mut reference {
            self.read.keep_precision(reference, metric)?;
            if reference.element() == Element::F64 {
                base.widen()?;
            }
            self.read.match_precision(precision_of(&base), reference, metric, radius.into())?;
        }
        let all = || std::iter::once(&base).chain(&reference);
        options.within = self.within.as_deref().map(|column| numbered(column, all())).transpose()?;
        let other = reference.as_ref().unwrap_or(&base);
        self.read.check_rounding((base.rounding(), &base.path), other, metric, radius.into())?;
        self.check_outputs(&base, reference.as_ref())?;
        if reference.is_some() && self.grouping.is_some() {
            progress.note("note: with --against the rows are not compared with each other, so --grouping changes nothing");
        }

        let (labels, compared) =
            ([&base, other].map(labels_of), reference.as_ref().map(|file| file as &dyn Rows));
        let columns = |a, b| {
            [
                (a, Holds::rows(as_labels(&labels[0]))),
                (b, Holds::rows(as_labels(&labels[1]))),
                ("distance", Holds::Distances),
            ]
        };
        let mut pairs =
            self.pairs.as_ref().map(|path| PairWriter::create(path, &columns("a", "b"))).transpose()?;
        let mut push = pairs.as_mut().map(|pairs| |a, b, distance| pairs.push(a, b, distance));
        let sink = push.as_mut().map(|push| push as PairSink<'_>);
        let found = rangeann_index::with_progress(progress, || {
            dedup_with_pairs(&base, compared, metric, radius, &options, sink)
        })?;
        let mut guarded = pairs.map_or(Ok(0), PairWriter::finish)?;
        if let Some(out) = &self.out {
            let has_distances = options.grouping == Grouping::Keepers || reference.is_some();
            let mut table =
                PairWriter::create(out, &columns("id", "group")[..2 + usize::from(has_distances)])?;
            found
                .rows
                .iter()
                .zip(&found.distances)
                .try_for_each(|(&(row, group), &distance)| table.push(row, group, distance))?;
            guarded += table.finish()?;
        }
        self.write_kept.iter().try_for_each(|kept| base.write_kept(kept, &found.is_kept))?;

        let seconds = started.elapsed().as_secs_f64();
        let hint = RadiusHint::for_dedup(&found, &base, compared, metric, radius);
        hint.map(hint_note)
            .into_iter()
            .chain(width_warning(&found, &base))
            .chain(guard_note(guarded))
            .for_each(|note| progress.note(&note));
        let mut summary = self.summary(&found, seconds).beside(self.out.iter().chain(&self.pairs));
        summary.json["guarded_ids"] = guarded.into();
        Ok(summary)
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
        let [out, clean] = [&self.out, &self.write_kept].map(|path| {
            path.as_ref().map_or(String::new(), |path| format!(", written to {}", name_of(path)))
        });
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
