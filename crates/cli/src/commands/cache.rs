use anyhow::Result;
use clap::Args;
use clap::builder::PossibleValuesParser;
use rangeann_core::text::show_bytes;
use rangeann_datasets::cache::{self, KINDS};

use crate::terminal::aligned;
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Cache {
    /// Delete these kinds of entry, or all of them. Downloaded datasets are never deleted
    #[arg(long, value_name = "KIND", num_args = 0.., value_parser = PossibleValuesParser::new(KINDS))]
    clear: Option<Vec<String>>,
}

impl Cache {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (cache, directory) =
            (cache::Cache::new(context.data_dir()), context.data_dir().join(cache::DIRECTORY));
        let before: u64 = cache.entries().iter().map(|entry| entry.bytes).sum();
        if let Some(kinds) = self.clear.filter(|_| directory.exists()) {
            let _lock = cache.lock(&context.terminal)?;
            KINDS
                .iter()
                .filter(|kind| kinds.is_empty() || kinds.iter().any(|named| named == *kind))
                .try_for_each(|kind| cache.clear(kind))?;
        }
        let entries = cache.entries();
        let total: u64 = entries.iter().map(|entry| entry.bytes).sum();
        let of_kind = |kind: &str| {
            let sizes = entries.iter().filter(|entry| entry.kind == kind).map(|entry| entry.bytes);
            vec![kind.to_owned(), sizes.clone().count().to_string(), show_bytes(sizes.sum())]
        };
        let (table, cleared) =
            (aligned(&["kind", "entries", "size"], KINDS.map(of_kind)), before.saturating_sub(total));
        let text = format!(
            "{table}{} in {}{}",
            show_bytes(total),
            directory.display(),
            if cleared > 0 { format!("; {} cleared", show_bytes(cleared)) } else { String::new() }
        );
        Ok(Summary::new(
            text,
            serde_json::json!({ "entries": entries, "bytes": total, "cleared_bytes": cleared }),
        ))
    }
}
