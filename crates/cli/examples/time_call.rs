//! Times one Rust call for the grid of shapes, and prints the seconds of each repetition.
//!
//! `time_call JOB METRIC RADIUS BASE QUERIES CALLS`, where a repetition is the mean of so many calls after a warm-up.
//! With 0 it times a single call.

use std::error::Error;
use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use rangeann_formats::{ReadOptions, VectorFile};
use rangeann_index::{BuildOptions, DedupOptions, Index, Metric, Scan, SearchOptions, Silent, dedup};

const REPETITIONS: usize = 3;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [job, metric, radius, base, queries, calls] = &arguments[..] else {
        return Err("give JOB METRIC RADIUS BASE QUERIES CALLS".into());
    };
    let (metric, radius, calls): (Metric, f64, usize) = (metric.parse()?, radius.parse()?, calls.parse()?);
    let open = |path| VectorFile::open(Path::new(path), &ReadOptions::default());
    let (base, queries) = (open(base)?, open(queries)?);
    let (base, all, options) = (base.load()?, queries.load()?, SearchOptions::default());
    let build = || Index::build(&base, metric, &BuildOptions::default());
    let (job, batch) =
        job.split_once(':').map_or((&job[..], Ok(all.len())), |(job, size)| (job, size.parse()));
    let (index, batch) = (["search", "top-10"].contains(&job).then(build).transpose()?, batch?);
    let call = |turn: usize| -> Result<u64, Box<dyn Error>> {
        let first = turn % (all.len() / batch) * batch;
        let queries = all.slice(first..first + batch);
        Ok(match (job, &index) {
            ("search", Some(index)) => index.search(&queries, radius, &options)?.total(),
            ("top-10", Some(index)) => index.top_k(&queries, 10, &options)?.total(),
            ("exact", _) => Scan::range(metric, radius).run(&base, &queries, &Silent)?.total(),
            ("once", _) => build()?.search(&queries, radius, &options)?.total(),
            ("graph", _) => build()?.search(&base, radius, &options)?.total(),
            ("dedup", _) => dedup(&base, metric, radius, &DedupOptions::default())?.groups as u64,
            _ => return Err(format!("unknown job {job:?}").into()),
        })
    };
    let time = |calls: usize| {
        let started = Instant::now();
        let outcome = (0..calls).try_for_each(|turn| call(turn).map(|found| _ = black_box(found)));
        outcome.map(|()| started.elapsed().as_secs_f64() / calls as f64)
    };
    let first = time(1)?;
    let seconds = if calls == 0 {
        vec![first]
    } else {
        (0..REPETITIONS).map(|_| time(calls)).collect::<Result<_, _>>()?
    };
    Ok(serde_json::to_writer(std::io::stdout(), &seconds)?)
}
