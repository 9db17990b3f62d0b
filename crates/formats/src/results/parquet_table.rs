//! A [table](super::table) as Parquet.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, FloatType, Int32Type, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::parser::parse_message_type;
use rangeann_core::text::as_integer;
use rangeann_core::{Element, Error, Result, Row};

use super::columns::{Columns, Destination, Holds, Values};

pub(super) struct ParquetTable<'a> {
    writer: SerializedFileWriter<Destination>,
    columns: Columns<'a>,
}

fn failed(path: &Path) -> impl Fn(ParquetError) -> Error {
    move |error| Error::format(path, format!("cannot be written: {error}"))
}

fn field(&(name, holds): &(&str, Holds<'_>)) -> String {
    let list =
        |item: &str| format!("required group {name} (LIST) {{ repeated group list {{ required {item}; }} }}");
    match holds {
        Holds::Labels(labels) if !labels.are_integers() => format!("required binary {name} (STRING);"),
        Holds::Numbers | Holds::Labels(_) => format!("required int64 {name};"),
        Holds::Distances => format!("required float {name};"),
        Holds::Vectors(Element::U8) => list("int32 element (INTEGER(8,false))"),
        Holds::Vectors(Element::I8) => list("int32 element (INTEGER(8,true))"),
        Holds::Vectors(Element::F64) => list("double element"),
        Holds::Vectors(_) => list("float element"),
    }
}

/// `values` make lists of `dim` each, if that is given.
fn write<T: DataType>(
    column: &mut SerializedColumnWriter<'_>,
    values: &[T::T],
    dim: Option<usize>,
) -> Result<usize, ParquetError> {
    let levels = dim.map(|dim| {
        (vec![1; values.len()], Vec::from_iter((0..values.len()).map(|at| i16::from(at % dim > 0))))
    });
    let (defined, repeated) =
        levels.as_ref().map(|(defined, repeated)| (&defined[..], &repeated[..])).unzip();
    column.typed::<T>().write_batch(values, defined, repeated)
}

impl<'a> ParquetTable<'a> {
    pub(super) fn new(out: Destination, columns: Columns<'a>, path: &Path) -> Result<Self> {
        let schema = parse_message_type(&format!(
            "message table {{ {} }}",
            String::from_iter(columns.iter().map(field))
        ));
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false)
            .build();
        let writer =
            schema.and_then(|schema| SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties)));
        Ok(Self { writer: writer.map_err(failed(path))?, columns })
    }

    pub(super) fn append(&mut self, rows: Range<usize>, values: &[Values<'_>], path: &Path) -> Result<()> {
        let mut group = self.writer.next_row_group().map_err(failed(path))?;
        for (&(_, holds), &values) in self.columns.iter().zip(values) {
            let Some(mut column) = group.next_column().map_err(failed(path))? else { break };
            match (holds, values) {
                (Holds::Labels(labels), Values::Numbers(numbers)) => {
                    let each = numbers[rows.clone()].iter().map(|&row| labels.label(row));
                    if labels.are_integers() {
                        let integer = |label: &str| {
                            as_integer(label)
                                .ok_or_else(|| Error::Invalid(format!("the id {label:?} is damaged")))
                        };
                        write::<Int64Type>(
                            &mut column,
                            &each.map(|label| integer(&label?)).collect::<Result<Vec<_>>>()?,
                            None,
                        )
                    } else {
                        let texts: Vec<_> =
                            each.map(|label| Ok(ByteArray::from(&*label?))).collect::<Result<_>>()?;
                        write::<ByteArrayType>(&mut column, &texts, None)
                    }
                }
                (_, Values::Numbers(numbers)) => write::<Int64Type>(
                    &mut column,
                    &Vec::from_iter(numbers[rows.clone()].iter().map(|&x| i64::from(x))),
                    None,
                ),
                (_, Values::Distances(distances)) => {
                    write::<FloatType>(&mut column, &distances[rows.clone()], None)
                }
                (_, Values::Vectors(vectors)) => {
                    match (vectors.slice(rows.clone()).values(), Some(vectors.dim()), &mut Vec::new()) {
                        (Row::F64(values), dim, _) => write::<DoubleType>(&mut column, values, dim),
                        (bytes, dim, spare) if bytes.element().is_byte() => write::<Int32Type>(
                            &mut column,
                            &Vec::from_iter(bytes.as_floats(spare).iter().map(|&x| x as i32)),
                            dim,
                        ),
                        (floats, dim, spare) => write::<FloatType>(&mut column, floats.as_floats(spare), dim),
                    }
                }
            }
            .and_then(|_| column.close())
            .map_err(failed(path))?;
        }
        group.close().map(drop).map_err(failed(path))
    }

    pub(super) fn finish(self, path: &Path) -> Result<Destination> {
        self.writer.into_inner().map_err(failed(path))
    }
}
