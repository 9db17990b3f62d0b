use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use rangeann_core::{Progress, files};
use rangeann_formats::results::table::{Holds, TableWriter, Values, is_table};
use rangeann_formats::write_npy;
use rangeann_index::{Index, IndexRows, OpenOptions};
use serde_json::json;

use crate::ids::{Absent, rows_named};
use crate::outputs::{Stored, as_labels, check_output, guard_note, name_of, vectors};
use crate::{Context, Summary};

/// The values that are held at a time.
const BATCH: usize = 1 << 22;

#[derive(Args)]
pub(crate) struct Get {
    /// An index, or all the shards of one, or a directory of them
    #[arg(long, value_name = "INDEX", required = true, num_args = 1..)]
    index: Vec<PathBuf>,
    /// The rows to write, in this order, named as for `remove` [default: all]
    #[arg(long, value_name = "IDS")]
    ids: Option<PathBuf>,
    /// The column of IDS that has the ids, if it is not named like id
    #[arg(long, value_name = "NAME", requires = "ids")]
    id_column: Option<String>,
    /// Read IDS as row numbers, though the index has ids of your own
    #[arg(long, requires = "ids")]
    row_numbers: bool,
    /// .npy for the vectors alone, or a table of id and embedding: .parquet, .jsonl, .csv, or - for standard output
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl Get {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, out, mut opening) = (&context.terminal, &self.out, OpenOptions::default());
        ensure!(
            is_table(out) || files::extension(out) == "npy",
            "{}: the extension picks the format: use .npy, .parquet, .jsonl or .csv. - is CSV on standard output",
            out.display()
        );
        opening.verify = true;
        let index = Index::open_with(&self.index, &opening)?;
        check_output(out, index.files().into_iter().chain(self.ids.as_deref()))?;
        let named = |path: &PathBuf| {
            rows_named((path, self.id_column.as_deref()), &index, self.row_numbers, Absent::Refuse, progress)
        };
        let ids = self.ids.as_ref().map_or_else(|| Ok(index.ids()), named)?;
        let (count, labels, mut guarded) = (ids.len(), Stored::of(&index), 0);
        if is_table(out) {
            let mut table = TableWriter::create(
                out,
                &[("id", Holds::rows(as_labels(&labels))), ("embedding", Holds::Vectors(index.element()))],
            )?;
            for ids in ids.chunks(BATCH.div_ceil(index.dim())) {
                table.append(ids.len(), &[Values::Numbers(ids), Values::Vectors(&index.get(ids)?)])?;
            }
            guarded = table.finish()?;
        } else {
            write_npy(out, &IndexRows::only(&index, ids))?;
            if self.ids.is_none() && count < index.next_id() as usize {
                progress.note("note: the index lacks some rows, so those of the array are not its ids; a table has the ids too");
            }
        }
        guard_note(guarded).iter().for_each(|note| progress.note(note));
        let json = json!({ "out": out.to_string_lossy(), "rows": count, "dim": index.dim(), "element": index.element(), "guarded_ids": guarded });
        Ok(Summary::new(format!("{} written to {}", vectors(count), name_of(out)), json).beside([out]))
    }
}
