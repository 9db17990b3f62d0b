//! Writes what each query's search sees at each step, for those who study or train stopping rules.

use std::io::{BufWriter, Write};

use rangeann_core::{Error, Result, Shard, files, text::show_rows};
use rangeann_index::Step;

use crate::cases;
use crate::experiment::Experiment;
use crate::workload::Workload;

const HEADER: &str = "query,matches,step,seen,found,rank,d_visited,d_top1,d_top10,d_start";

/// Queries are traced so many at a time, since the steps of all may not fit in memory.
const QUERIES_AT_ONCE: usize = 1024;

/// One file for each case and build, in the directory `NAME.steps` beside the experiment's results.
pub(crate) fn export(workload: &Workload<'_>, experiment: &Experiment) -> Result<()> {
    cases::each(workload, experiment, &mut |workload, experiment, case| {
        let Workload { dataset, queries, settings, .. } = workload;
        let radius = experiment.radius(dataset);
        let truth = workload.truth(radius)?;
        for build in &experiment.method.builds {
            let index = workload.index(&build.recipe(Some(dataset)), Shard::WHOLE)?;
            let label = format!(
                "{} {} {} {}",
                dataset.name,
                show_rows(workload.rows()),
                case.swept,
                build.columns(dataset).build
            );
            let stem = Vec::from_iter(label.split([' ', '/']).filter(|word| !word.is_empty())).join("-");
            let path = settings.out.join(format!("{}.steps/{stem}.csv", experiment.name));
            let mut file = BufWriter::new(files::AtomicFile::create(&path)?);
            writeln!(file, "{HEADER}").map_err(Error::io(&path))?;
            for first in (0..queries.len()).step_by(QUERIES_AT_ONCE) {
                let some = queries.slice(first..queries.len().min(first + QUERIES_AT_ONCE));
                for (query, trace) in
                    (first..).zip(index.trace(&some, &[], radius, experiment.method.beam())?)
                {
                    let matches = truth.ids(query).len();
                    for (Step { visits, seen, rank, visited, top1, top10, start, .. }, found) in trace.steps {
                        let [visited, top1, top10, start] =
                            [visited, top1, top10, start].map(|own| own as f32);
                        writeln!(file, "{query},{matches},{visits},{seen},{found},{rank},{visited},{top1},{top10},{start}")
                            .map_err(Error::io(&path))?;
                    }
                }
            }
            file.into_inner().map_err(|error| Error::io(&path)(error.into_error()))?.commit()?;
        }
        Ok(())
    })
}
