use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use clap::Args;
use rangeann_core::files::{self, AtomicFile};
use rangeann_core::{Error, Progress, Rows};
use rangeann_datasets::results::write_cell;
use rangeann_index::{DEDUP_RECALL, DedupOptions, RadiusHint, dedup_with_progress};
use serde_json::json;

use crate::inputs::{BaseArgs, Radius, RadiusArgs, ReadArgs, hint_note};
use crate::outputs::check_output;
use crate::{Context, Summary};

#[derive(Args)]
#[command(mut_arg("radii", |radii| radii.hide(true)))]
pub(crate) struct Dedup {
    #[command(flatten)]
    base: BaseArgs,
    #[command(flatten)]
    radius: RadiusArgs,
    /// A CSV of id,group for each row that has a duplicate. A group is named by its lowest row
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Also write each pair once, as a CSV of a,b,distance
    #[arg(long, value_name = "FILE")]
    pairs: Option<PathBuf>,
    /// The share of pairs to find. 1 is exact
    #[arg(long, default_value_t = DEDUP_RECALL)]
    recall: f64,
    #[command(flatten)]
    read: ReadArgs,
}

impl Dedup {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, metric, started) = (&context.terminal, self.base.metric, Instant::now());
        let base = self.base.open(&self.read, progress)?;
        let Radius::Same(radius) = self.radius.resolve(metric, base.count())? else {
            bail!("dedup takes one radius for all rows")
        };
        ensure!(self.pairs.as_ref() != Some(&self.out), "--out and --pairs must be different files");
        for out in self.pairs.iter().chain([&self.out]) {
            ensure!(
                files::extension(out) == "csv",
                "{}: dedup writes CSV, so the name must end in .csv",
                out.display()
            );
            check_output(out, [base.path.as_path()])?;
        }
        let labels = base.labels.as_deref();
        let write_two = |file: &mut AtomicFile, a: u32, b: u32| {
            write_cell(file, labels, a as usize)
                .and_then(|()| file.write_all(b","))
                .and_then(|()| write_cell(file, labels, b as usize))
        };

        let mut options = DedupOptions::default();
        options.recall = self.recall;
        let found = if let Some(path) = &self.pairs {
            let mut file = AtomicFile::create(path)?;
            writeln!(file, "a,b,distance").map_err(Error::io(path))?;
            let mut sink = |a, b, distance| {
                write_two(&mut file, a, b)
                    .and_then(|()| writeln!(file, ",{distance}"))
                    .map_err(Error::io(path))
            };
            let found = dedup_with_progress(&base, metric, radius, &options, Some(&mut sink), progress)?;
            file.commit().map(|()| found)?
        } else {
            dedup_with_progress(&base, metric, radius, &options, None, progress)?
        };
        files::write_with(&self.out, |file| {
            writeln!(file, "id,group")?;
            found
                .rows
                .iter()
                .try_for_each(|&(row, group)| write_two(file, row, group).and_then(|()| writeln!(file)))
        })?;

        let (groups, seconds) =
            (found.rows.iter().filter(|(row, group)| row == group).count(), started.elapsed().as_secs_f64());
        RadiusHint::for_dedup(found.pairs, &base, metric)
            .into_iter()
            .for_each(|hint| progress.note(&hint_note(hint)));
        let json = json!({
            "out": self.out.to_string_lossy(), "rows": base.count(), "duplicate_rows": found.rows.len(), "groups": groups, "pairs": found.pairs,
            "seconds": seconds, "exact": found.calibration.is_exact(), "expected_average_precision": found.calibration.average_precision,
            "widened": found.calibration.widened,
        });
        let counts = format!(
            "{} of {} rows are in {groups} groups ({} pairs)",
            found.rows.len(),
            base.count(),
            found.pairs
        );
        Ok(Summary::new(
            format!("{counts}, written to {} in {seconds:.1} s\n{}", self.out.display(), found.calibration),
            json,
        ))
    }
}
