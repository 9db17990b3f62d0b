//! Arrow's file and stream formats. Feather is the first, and Hugging Face's `datasets` saves the second.

mod cells;

use std::io::BufReader;

use arrow_array::{BooleanArray, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader, read_footer_length};
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::ArrowError;
use rangeann_core::{Error, Result};

use self::cells::{Leaf, Values, add_leaves};
use crate::input::contents::Contents;
use crate::input::guards::contain_panics;
use crate::input::keeper::Keeper;
use crate::input::source::{Source, format_extension};
use crate::options::ReadOptions;
use crate::table::{Choice, Collector, Column, Holds, Names, SAMPLE_ROWS, choose};

fn failed(source: &Source) -> impl Fn(ArrowError) -> Error + '_ {
    move |error| source.error(format!("cannot be read as Arrow: {error}"))
}

fn is_file_format(source: &Source) -> Result<bool> {
    match &source.head(6)?[..] {
        [b'F', b'E', b'A', b'1', ..] => {
            Err(source.error("it is Feather of version 1; write it again with a pyarrow from 2020 or later"))
        }
        head => Ok(head == b"ARROW1"),
    }
}

/// The reader allocates what the footer claims, so that must lie within the file.
fn check_footer(source: &Source) -> Result<()> {
    let tail = source.part(source.length.saturating_sub(10), 10)?.header()?;
    let length = read_footer_length(tail).map_err(failed(source))? as u64;
    let footer = source.part(source.length.saturating_sub(10 + length), length)?.head(length)?;
    let footer = arrow_ipc::root_as_footer(&footer).map_err(|_| source.error("its footer is damaged"))?;
    footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten().try_for_each(|block| {
        let length = (block.bodyLength() as u64).saturating_add(block.metaDataLength() as u64);
        source.part(block.offset() as u64, length).map(drop)
    })
}

/// With `fields`, only those at the top of the schema are decoded.
fn batches(source: &Source, fields: Option<Vec<usize>>) -> Result<Box<dyn RecordBatchReader>> {
    let bytes = BufReader::new(source.cursor(0)?);
    if !is_file_format(source)? {
        return Ok(Box::new(StreamReader::try_new(bytes, fields).map_err(failed(source))?));
    }
    check_footer(source)?;
    Ok(Box::new(FileReader::try_new(bytes, fields).map_err(failed(source))?))
}

fn describe(batch: &RecordBatch, leaves: &[Leaf], options: &ReadOptions) -> Vec<Column> {
    let column = |leaf: &Leaf| {
        let (mut tally, values) = (leaf.tally(options), Values::of(batch.column(leaf.path[0]), leaf));
        (0..batch.num_rows().min(SAMPLE_ROWS)).for_each(|row| tally.see(&values.sample(row)));
        Column { name: leaf.name.clone(), holds: tally.holds().unwrap_or(Holds::Other) }
    };
    leaves.iter().map(column).collect()
}

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    contain_panics(source, || {
        let first =
            batches(source, None)?.find(|batch| !batch.as_ref().is_ok_and(|batch| batch.num_rows() == 0));
        let Some(first) = first.transpose().map_err(failed(source))? else { return Ok(Contents::nothing()) };
        let mut leaves = Vec::new();
        add_leaves(first.schema().fields(), None, &mut leaves);
        let choice = choose(&describe(&first, &leaves, options), Names::Given, options)
            .map_err(|problem| source.error(problem))?;
        drop(first);
        Ok(collect(source, &leaves, choice)?.finish().map_err(|problem| source.error(problem))?.into())
    })
}

fn collect(source: &Source, leaves: &[Leaf], choice: Choice) -> Result<Collector> {
    let wanted = Vec::from_iter(choice.columns());
    let mut fields = Vec::from_iter(wanted.iter().map(|&at| leaves[at].path[0]));
    fields.sort_unstable();
    fields.dedup();
    let mut collector = Collector::new(choice, 0);
    for batch in batches(source, Some(fields.clone()))? {
        let (batch, mut values) = (batch.map_err(failed(source))?, vec![Values::default(); leaves.len()]);
        for &at in &wanted {
            values[at] = Values::of(
                batch.column(fields.partition_point(|&field| field < leaves[at].path[0])),
                &leaves[at],
            );
        }
        let push = |row: usize| collector.push_row(|at| Ok(values[at].cell(row)));
        (0..batch.num_rows()).try_for_each(push).map_err(|problem| source.error(problem))?;
    }
    Ok(collector)
}

/// The schema is that of the first shard. It is a stream if that is one, or if its name ends in `.arrows`.
pub(super) fn keep(sources: &[Source], _: &ReadOptions, keeper: &mut Keeper<'_>) -> Result<()> {
    let (path, Keeper { out, rows, .. }) = (keeper.path, keeper);
    let unwritten = &|error: ArrowError| match error.to_string().contains("Dictionary replacement") {
        true => Error::format(
            path,
            "the shards have different categories, which only a stream can hold; end this name in .arrows",
        ),
        false => Error::format(path, format!("cannot be written: {error}")),
    };
    let schema = contain_panics(&sources[0], || Ok(batches(&sources[0], None)?.schema()))?;
    let mut copy = |write: &mut dyn FnMut(&RecordBatch) -> Result<(), ArrowError>| {
        let mut copy_batch = |source: &Source, batch: RecordBatch| {
            if batch.schema().fields() != schema.fields() {
                return Err(source.error(
                    "its columns differ from those of the first shard, so the two cannot share a file",
                ));
            }
            let is_kept =
                BooleanArray::from(Vec::from_iter((0..batch.num_rows()).map(|_| rows.takes_next())));
            let kept = arrow_select::filter::filter_record_batch(&batch, &is_kept).map_err(failed(source))?;
            // An empty batch has lost its categories, and a file has one set of them.
            if kept.num_rows() > 0 { write(&kept).map_err(unwritten) } else { Ok(()) }
        };
        sources.iter().try_for_each(|source| {
            contain_panics(source, || {
                batches(source, None)?
                    .try_for_each(|batch| copy_batch(source, batch.map_err(failed(source))?))
            })
        })
    };
    if is_file_format(&sources[0])? && format_extension(path) != "arrows" {
        let mut writer = FileWriter::try_new(out, &schema).map_err(unwritten)?;
        copy(&mut |batch| writer.write(batch)).and_then(|()| writer.finish().map_err(unwritten))
    } else {
        let mut writer = StreamWriter::try_new(out, &schema).map_err(unwritten)?;
        copy(&mut |batch| writer.write(batch)).and_then(|()| writer.finish().map_err(unwritten))
    }
}
