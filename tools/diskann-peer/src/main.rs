//! Microsoft's DiskANN as an external contestant: `diskann-peer REQUEST.json`.
//!
//! It builds the crate's in-memory graph on full vectors, and runs the crate's own range search.

mod protocol;

use std::num::NonZeroUsize;
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use std::{env, fs, panic, thread};

use anyhow::{Context, Result, ensure};
use diskann::graph::config::{self, MaxDegree};
use diskann::graph::search::Range;
use diskann::graph::{Config, DiskANNIndex};
use diskann::neighbor::Neighbor;
use diskann::provider::DefaultContext;
use diskann::utils::VectorRepr;
use diskann_providers::index::diskann_async::new_index;
use diskann_providers::model::configuration::IndexConfiguration;
use diskann_providers::model::graph::provider::async_::common::{FullPrecision, NoDeletes};
use diskann_providers::model::graph::provider::async_::inmem::{
    DefaultProviderParameters, FullPrecisionProvider, SetStartPoints,
};
use diskann_providers::storage::{AsyncIndexMetadata, FileStorageProvider, LoadWith, SaveWith};
use diskann_utils::sampling::medoid::ComputeMedoid;
use diskann_utils::views::rowmajor;
use diskann_vector::distance::Metric as Distance;
use serde_json::{Value, json};
use tokio::runtime::{self, Runtime};

use protocol::{Action, Element, Metric, Request, Setting, Vectors};

const WARM_UP_QUERIES: usize = 200;
/// A process that has just started searches slower, for longer than a short run takes.
const FIRST_WARM_UP: Duration = Duration::from_millis(400);
/// The items that a thread takes at once. Few, since one query can cost as much as a thousand others.
const BLOCK: usize = 8;

type Index<T> = DiskANNIndex<FullPrecisionProvider<T>>;

fn executor() -> Result<Runtime> {
    Ok(runtime::Builder::new_current_thread().build()?)
}

/// The outcomes of `work` on `0..items`, in order.
fn in_parallel<R: Send>(
    threads: usize,
    items: usize,
    work: impl AsyncFn(usize) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let next = AtomicUsize::new(0);
    let worker = || -> Result<Vec<(usize, R)>> {
        executor()?.block_on(async {
            let mut done = Vec::new();
            loop {
                let first = next.fetch_add(BLOCK, Ordering::Relaxed);
                if first >= items {
                    return Ok(done);
                }
                for item in first..items.min(first + BLOCK) {
                    done.push((item, work(item).await?));
                }
            }
        })
    };
    let mut done = thread::scope(|scope| -> Result<_> {
        let others: Vec<_> = (1..threads).map(|_| scope.spawn(worker)).collect();
        let mut done = worker()?;
        for other in others {
            done.extend(other.join().unwrap_or_else(|cause| panic::resume_unwind(cause))?);
        }
        Ok(done)
    })?;
    done.sort_by_key(|&(item, _)| item);
    Ok(done.into_iter().map(|(_, outcome)| outcome).collect())
}

/// A request, with the way that its vectors become `T`.
struct Job<'a, T> {
    request: &'a Request,
    read: &'a dyn Fn(&Path, Element) -> Result<Vectors<T>>,
    cosine: Distance,
}

impl<T: VectorRepr + ComputeMedoid> Job<'_, T> {
    fn answer(&self) -> Result<Value> {
        match self.request.action {
            Action::Build => self.build(),
            Action::Search if self.request.runs.is_empty() => Ok(json!({ "seconds": [] })),
            Action::Search => self.search(),
        }
    }

    fn distance(&self) -> Distance {
        match self.request.metric {
            Metric::Sqeuclidean | Metric::Euclidean => Distance::L2,
            Metric::Cosine => self.cosine,
            Metric::Ip => Distance::InnerProduct,
        }
    }

    fn config(&self) -> Result<Config> {
        let (options, pruning) = (&self.request.options, self.distance().into());
        let mut builder =
            config::Builder::new(options.degree, MaxDegree::default_slack(), options.build_beam, pruning);
        builder.alpha(options.alpha);
        Ok(builder.build()?)
    }

    fn index_path(&self) -> Result<String> {
        let path = self.request.directory.join("index");
        Ok(path.to_str().context("the index's path is not UTF-8")?.to_owned())
    }

    fn build(&self) -> Result<Value> {
        let base = (self.read)(&self.request.base, self.request.element)?;
        let (started, config) = (Instant::now(), self.config()?);
        let most_edges = config.max_degree_u32().get();
        let parameters =
            DefaultProviderParameters::simple(base.rows(), base.dim, self.distance(), most_edges);
        let index = new_index::<T, _>(config, parameters, NoDeletes)?;
        let matrix = rowmajor::Ref::try_from_data(base.values.as_slice(), base.rows(), base.dim)
            .map_err(|error| error.as_static())?;
        index.provider().set_start_points([T::compute_medoid(matrix).as_slice()].into_iter())?;
        in_parallel(self.request.threads, base.rows(), async |row| {
            Ok(index.insert(&FullPrecision, &DefaultContext, &(row as u32), base.row(row)).await?)
        })?;
        let seconds = started.elapsed().as_secs_f64();
        let place = AsyncIndexMetadata::new(self.index_path()?);
        executor()?.block_on(index.save_with(&FileStorageProvider, &place))?;
        Ok(json!({ "seconds": [seconds] }))
    }

    fn load(&self, dim: usize) -> Result<Index<T>> {
        // The number of points comes from the saved index, which has one starting point.
        let (distance, threads) = (self.distance(), self.request.threads);
        let configuration =
            IndexConfiguration::new(distance, dim, 0, NonZeroUsize::MIN, threads, self.config()?);
        let path = self.index_path()?;
        let index: Index<T> = executor()?
            .block_on(Index::load_with(&FileStorageProvider, &(path.as_str(), configuration)))
            .with_context(|| format!("cannot load {path}"))?;
        ensure!(index.provider().base_vectors.dim() == dim, "the queries and the base differ in dimension");
        Ok(index)
    }

    fn range(&self, setting: &Setting) -> Result<Range> {
        let Request { metric, radius, .. } = *self.request;
        let radius = if metric == Metric::Euclidean { radius * radius } else { radius };
        let builder = Range::builder(setting.beam, radius as f32);
        Ok(builder.initial_slack(setting.initial_slack).range_slack(setting.range_slack).build()?)
    }

    fn search(&self) -> Result<Value> {
        let queries = (self.read)(&self.request.queries, self.request.query_element)?;
        let index = self.load(queries.dim)?;
        let (mut seconds, mut distances) = (Vec::new(), Vec::new());
        let warm = Instant::now() + FIRST_WARM_UP;
        for run in &self.request.runs {
            let range = self.range(&run.setting)?;
            let search_first = |count| {
                in_parallel(self.request.threads, count, async |query| {
                    let (query, mut found) = (queries.row(query), Vec::<Neighbor<u32>>::new());
                    let work =
                        index.search(range, &FullPrecision, &DefaultContext, query, &mut found).await?;
                    Ok((found.iter().map(|point| *point.id()).collect::<Vec<_>>(), u64::from(work.cmps)))
                })
            };
            let few = WARM_UP_QUERIES.min(queries.rows() / 4 + 1);
            search_first(few)?;
            while Instant::now() < warm {
                search_first(few)?;
            }
            let started = Instant::now();
            let answers = search_first(queries.rows())?;
            seconds.push(started.elapsed().as_secs_f64());
            distances.push(answers.iter().map(|(_, computed)| computed).sum::<u64>());
            let lists: Vec<_> = answers.iter().map(|(ids, _)| ids.as_slice()).collect();
            protocol::write_results(&run.results, &lists)?;
        }
        Ok(json!({ "seconds": seconds, "distance_computations": distances }))
    }
}

/// Bytes stay bytes, unless the base and the queries differ in element.
fn answer(request: &Request) -> Result<Value> {
    match (request.element, request.query_element) {
        (Element::U8, Element::U8) => {
            Job::<u8> { request, read: &|path, _| Vectors::read(path), cosine: Distance::Cosine }.answer()
        }
        (Element::I8, Element::I8) => {
            Job::<i8> { request, read: &|path, _| Vectors::read(path), cosine: Distance::Cosine }.answer()
        }
        _ => {
            let read = &|path: &Path, element| protocol::read_floats(path, element, request.metric);
            Job { request, read, cosine: Distance::CosineNormalized }.answer()
        }
    }
}

fn run() -> Result<()> {
    let path = env::args().skip(1).next_back().context("usage: diskann-peer REQUEST.json")?;
    let read = || -> Result<Request> { Ok(serde_json::from_slice(&fs::read(&path)?)?) };
    let request = read().with_context(|| format!("cannot read {path}"))?;
    Ok(fs::write(&request.response, answer(&request)?.to_string())?)
}

fn main() -> ExitCode {
    let Err(error) = run() else { return ExitCode::SUCCESS };
    // rangeann reports only the last line.
    eprintln!("{}", format!("{error:#}").split_whitespace().collect::<Vec<_>>().join(" "));
    ExitCode::FAILURE
}
