use anyhow::Result;
use clap::Args;
use rangeann_core::text::{parse_rows, show_bytes, show_rows};
use rangeann_datasets::fetch::Fetcher;
use serde_json::json;

use crate::terminal::aligned;
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Datasets {
    /// The slice whose download size to show
    #[arg(long, default_value = "1M", value_parser = parse_rows)]
    size: usize,
}

impl Datasets {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (catalog, options, mut rows, mut entries) =
            (context.catalog()?, context.fetch_options(), Vec::new(), Vec::new());
        for dataset in &catalog.datasets {
            let whole = Fetcher::new(dataset, None, &options)?;
            let slice = Fetcher::new(dataset, dataset.base.rows.map(|rows| rows.min(self.size)), &options)?;
            let (downloads, on_disk) =
                ([slice.download_bytes(false), whole.download_bytes(false)], whole.rows_on_disk());
            let known = |text: Option<String>| text.unwrap_or_else(|| "-".into());
            let size = |bytes: u64| known((bytes > 0).then(|| show_bytes(bytes)));
            rows.push(vec![
                dataset.name.clone(),
                known(dataset.suite.clone()),
                known(dataset.base.rows.or(on_disk).map(show_rows)),
                known(dataset.dim.zip(dataset.element).map(|(dim, element)| format!("{dim} {element}"))),
                format!("{} {}", dataset.metric, dataset.radius),
                size(downloads[0]),
                size(downloads[1]),
                known(on_disk.map(|rows| format!("{} rows", show_rows(rows)))),
            ]);
            entries.push(json!({
                "name": dataset.name, "suite": dataset.suite, "rows": dataset.base.rows, "dim": dataset.dim, "element": dataset.element,
                "metric": dataset.metric, "radius": dataset.radius, "download_bytes": downloads[0], "whole_download_bytes": downloads[1],
                "rows_on_disk": on_disk, "source": dataset.source, "licence": dataset.licence,
            }));
        }
        let header = [
            "name",
            "suite",
            "rows",
            "vectors",
            "radius",
            &format!("download {}", show_rows(self.size)),
            "download all",
            "on disk",
        ];
        Ok(Summary::new(aligned(&header, rows), json!({ "datasets": entries })))
    }
}
