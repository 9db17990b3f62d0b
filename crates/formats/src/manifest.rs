//! Folders whose files are not all data, and that say themselves which are.

use std::path::{Component, Path, PathBuf};

use rangeann_core::{Error, Result};
use serde_json::Value;

use crate::text::read_text;

const MAX_MANIFEST: u64 = 64 << 20;

/// What marks a table that keeps the files of its earlier states, with the name of its kind.
const LOGGED: [(&str, &str); 4] = [
    ("_delta_log", "a Delta table"),
    (".hoodie", "a Hudi table"),
    ("_spark_metadata", "the output of a Spark stream"),
    ("metadata/*.metadata.json", "an Iceberg table"),
];

/// Refuses the files of `folder` if it is part of such a table. They would bring back rows that were changed or deleted.
pub(crate) fn refuse_logged_table(folder: &Path) -> Result<()> {
    for table in std::fs::canonicalize(folder).map_err(Error::io(folder))?.ancestors() {
        for (mark, kind) in LOGGED {
            let pattern = format!("{}/{mark}", glob::Pattern::escape(&table.to_string_lossy()));
            if glob::glob(&pattern).is_ok_and(|mut found| found.any(|path| path.is_ok())) {
                let problem = format!(
                    "it is {kind}, whose files include rows that were changed or deleted; read it with its own library, and write plain Parquet"
                );
                return Err(Error::format(table, problem));
            }
        }
    }
    Ok(())
}

/// The files of a Hugging Face dataset, or the folders of its splits, in their order. Nothing, if `folder` is neither.
pub(crate) fn listed(folder: &Path) -> Result<Option<Vec<PathBuf>>> {
    for (name, key) in [("state.json", "_data_files"), ("dataset_dict.json", "splits")] {
        let path = &folder.join(name);
        if !path.is_file() {
            continue;
        }
        let text = read_text(path, MAX_MANIFEST)?;
        let manifest: Value = serde_json::from_str(&text).map_err(|error| Error::format(path, error))?;
        let Some(entries) = manifest[key].as_array() else { continue };
        if manifest["_indices_data_files"].as_array().is_some_and(|files| !files.is_empty()) {
            return Err(Error::format(
                path,
                "it selects only some rows of its files; call flatten_indices(), and save it again",
            ));
        }
        let file = |entry: &Value| {
            let name = entry.get("filename").unwrap_or(entry).as_str().map(Path::new);
            let name = name.filter(|name| {
                name.components().next().is_some()
                    && name.components().all(|part| matches!(part, Component::Normal(_)))
            });
            let file = folder.join(
                name.ok_or_else(|| Error::format(path, format!("{entry} names no file of its folder")))?,
            );
            match file.metadata().map_err(Error::io(&file))? {
                found if found.is_file() && found.len() == 0 => {
                    Err(Error::format(&file, "the file is empty"))
                }
                _ => Ok(file),
            }
        };
        return entries.iter().map(file).collect::<Result<_>>().map(Some);
    }
    Ok(None)
}
