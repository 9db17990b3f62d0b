use anyhow::{Result, ensure};
use clap::Args;
use rangeann_core::Rows;
use rangeann_core::text::parse_rows;
use rangeann_datasets::catalog::Dataset;
use rangeann_datasets::fetch::{Data, FetchOptions, Fetcher};
use serde_json::json;

use crate::{Context, Summary};

/// A mistyped command should not start on hundreds of gigabytes.
const DEFAULT_ROWS: usize = 1_000_000;

#[derive(Args)]
pub(crate) struct Fetch {
    /// Datasets of the catalog. `rangeann datasets` lists them
    #[arg(value_name = "NAME", required_unless_present = "check")]
    names: Vec<String>,
    /// Rows of the base, such as 1M or 1B [default: 1M, or all of a smaller dataset]
    #[arg(long, value_parser = parse_rows)]
    size: Option<usize>,
    /// Only try the addresses, by reading the first bytes of each. Without names, try them all
    #[arg(long)]
    check: bool,
    /// Also fetch the published ground truth for this size, which runs then compare with ours
    #[arg(long)]
    published_truth: bool,
}

impl Fetch {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (catalog, options) =
            (context.catalog()?, FetchOptions { thorough: true, ..context.fetch_options() });
        let named: Vec<&Dataset> =
            self.names.iter().map(|name| catalog.get(name)).collect::<Result<_, _>>()?;
        if self.check {
            return check(if named.is_empty() { catalog.datasets.iter().collect() } else { named }, &options);
        }
        let (mut text, mut fetched, mut failures) = (String::new(), Vec::new(), Vec::new());
        for dataset in named {
            match self.fetch(dataset, &options, context) {
                Ok(Data { base, queries }) => {
                    let (name, base_path, query_path) =
                        (&dataset.name, base.path.to_string_lossy(), queries.path.to_string_lossy());
                    text += &format!(
                        "{name}: the first {} rows of {base_path}, and {} queries in {query_path}\n",
                        base.count(),
                        queries.count()
                    );
                    fetched.push(json!({ "name": name, "base": base_path, "rows": base.count(), "queries": query_path, "query_rows": queries.count() }));
                }
                Err(error) => failures.push(format!("{}: {error}", dataset.name)),
            }
        }
        let failure = (!failures.is_empty()).then(|| failures.join("\n"));
        Ok(Summary { failure, ..Summary::new(text, json!({ "datasets": fetched, "failures": failures })) })
    }

    fn fetch(&self, dataset: &Dataset, options: &FetchOptions, context: &Context) -> Result<Data> {
        let fetcher = Fetcher::new(
            dataset,
            self.size.or(dataset.base.rows.filter(|&rows| rows > DEFAULT_ROWS).and(Some(DEFAULT_ROWS))),
            options,
        )?;
        let data = fetcher.fetch(&context.terminal)?;
        if self.published_truth {
            ensure!(
                fetcher.published_truth(data.base.count()).is_some(),
                "no truth is published for {} rows of it",
                data.base.count()
            );
            fetcher.fetch_published_truth(data.base.count(), &context.terminal)?;
        }
        Ok(data)
    }
}

fn check(datasets: Vec<&Dataset>, options: &FetchOptions) -> Result<Summary> {
    ensure!(!options.offline, "--check needs the network, and --offline forbids it");
    let fetchers: Vec<_> =
        datasets.iter().map(|dataset| Fetcher::new(dataset, None, options)).collect::<Result<_, _>>()?;
    // All at once, so that hosts which do not answer cost one timeout between them.
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let checks: Vec<_> = fetchers.iter().map(|fetcher| scope.spawn(|| fetcher.check())).collect();
        checks.into_iter().flat_map(|check| check.join().unwrap_or_default()).collect()
    });
    let line = |(address, outcome): &(String, Result<String, String>)| match outcome {
        Ok(found) => format!("ok      {address}: {found}\n"),
        Err(problem) => format!("FAILED  {address}: {problem}\n"),
    };
    let entries: Vec<_> = outcomes.iter().map(|(address, outcome)| json!({ "address": address, "ok": outcome.is_ok(), "detail": outcome.as_ref().unwrap_or_else(|e| e) })).collect();
    let failed = outcomes.iter().filter(|(_, outcome)| outcome.is_err()).count();
    let failure = (failed > 0).then(|| format!("{failed} of {} addresses failed", outcomes.len()));
    Ok(Summary {
        failure,
        ..Summary::new(outcomes.iter().map(line).collect::<String>(), json!({ "addresses": entries }))
    })
}
