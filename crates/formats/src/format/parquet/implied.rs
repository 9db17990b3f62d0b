//! Columns that readers show and a file does not store: the keys in a folder's name, and pandas's range of labels.
//!
//! Neither survives once rows are dropped and shards are joined, so they become real columns.

use std::path::Path;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use parquet::basic::{LogicalType, Repetition, Type as Physical};
use parquet::data_type::{ByteArray, ByteArrayType, Int64Type};
use parquet::errors::Result;
use parquet::file::metadata::KeyValue;
use parquet::file::writer::SerializedColumnWriter;
use parquet::schema::types::{Type, TypePtr};
use serde_json::{Value, json};

use super::file::ParquetFile;

enum Values {
    /// From a folder such as `lang=en`.
    Constant(Option<String>),
    Range {
        start: i64,
        step: i64,
    },
}

pub(super) struct Implied {
    pub(super) name: String,
    values: Values,
}

fn metadata(file: &ParquetFile<'_>) -> Vec<KeyValue> {
    file.metadata().file_metadata().key_value_metadata().cloned().unwrap_or_default()
}

fn about_pandas(metadata: &[KeyValue]) -> Option<Value> {
    serde_json::from_str(metadata.iter().find(|pair| pair.key == "pandas")?.value.as_ref()?).ok()
}

impl Implied {
    /// Keys are those of the folders under `root`. Labels that only count the rows from 0 say nothing, unless they have a name.
    pub(super) fn of(file: &ParquetFile<'_>, root: &Path, needs_labels: bool) -> Vec<Self> {
        let folders =
            file.source.name.strip_prefix(root).unwrap_or(&file.source.name).parent().into_iter().flatten();
        let key = |(name, value): (&str, &str)| {
            let text = percent_encoding::percent_decode_str(value).decode_utf8_lossy().into_owned();
            Self {
                name: name.into(),
                values: Values::Constant((value != "__HIVE_DEFAULT_PARTITION__").then_some(text)),
            }
        };
        let labels = about_pandas(&metadata(file)).and_then(|pandas| {
            let range = &pandas["index_columns"][0];
            let (start, step, name) =
                (range["start"].as_i64()?, range["step"].as_i64()?, range["name"].as_str());
            let column = Self {
                name: name.unwrap_or("__index_level_0__").into(),
                values: Values::Range { start, step },
            };
            (needs_labels || (start, step, name) != (0, 1, None)).then_some(column)
        });
        let all = folders.filter_map(|folder| folder.to_str()?.split_once('=')).map(key).chain(labels);
        all.filter(|implied| file.columns().iter().all(|column| column.path().parts()[0] != implied.name))
            .collect()
    }

    pub(super) fn is_labels(&self) -> bool {
        matches!(self.values, Values::Range { .. })
    }

    /// Writes its values for some `rows` of the file.
    pub(super) fn write(&self, rows: &[usize], out: &mut SerializedColumnWriter<'_>) -> Result<usize> {
        match &self.values {
            Values::Constant(text) => {
                let values =
                    text.as_deref().map(|text| vec![ByteArray::from(text); rows.len()]).unwrap_or_default();
                out.typed::<ByteArrayType>().write_batch(
                    &values,
                    Some(&vec![text.is_some().into(); rows.len()]),
                    None,
                )
            }
            Values::Range { start, step } => {
                let values =
                    Vec::from_iter(rows.iter().map(|&row| start.wrapping_add(step.wrapping_mul(row as i64))));
                out.typed::<Int64Type>().write_batch(&values, Some(&vec![1; rows.len()]), None)
            }
        }
    }
}

/// The schema of `file` with the `implied` columns at its end.
pub(super) fn schema_with(file: &ParquetFile<'_>, implied: &[Implied]) -> Result<TypePtr> {
    let root = file.metadata().file_metadata().schema();
    let mut fields = root.get_fields().to_vec();
    for column in implied {
        let (kind, meaning) = if column.is_labels() {
            (Physical::INT64, None)
        } else {
            (Physical::BYTE_ARRAY, Some(LogicalType::String))
        };
        let field = Type::primitive_type_builder(&column.name, kind).with_repetition(Repetition::OPTIONAL);
        fields.push(Arc::new(field.with_logical_type(meaning).build()?));
    }
    Type::group_type_builder(root.name()).with_fields(fields).build().map(Arc::new)
}

/// The same for its metadata, in which pandas and Arrow each describe the columns again.
pub(super) fn metadata_with(file: &ParquetFile<'_>, implied: &[Implied]) -> Vec<KeyValue> {
    let mut pairs = metadata(file);
    let labels = implied.iter().find(|column| column.is_labels());
    let pandas = about_pandas(&pairs).zip(labels).and_then(|(mut pandas, Implied { name, .. })| {
        let shown = std::mem::replace(pandas.get_mut("index_columns")?, json!([name]))[0]["name"].clone();
        let column = json!({"name": shown, "field_name": name, "pandas_type": "int64", "numpy_type": "int64", "metadata": null});
        pandas.get_mut("columns")?.as_array_mut()?.push(column);
        Some(pandas.to_string())
    });
    let arrow = |encoded: &str| {
        let old =
            arrow_ipc::convert::try_schema_from_ipc_buffer(&BASE64_STANDARD.decode(encoded).ok()?).ok()?;
        let kind = |column: &Implied| if column.is_labels() { DataType::Int64 } else { DataType::Utf8 };
        let added = implied.iter().map(|column| Arc::new(Field::new(&column.name, kind(column), true)));
        let mut about = old.metadata().clone();
        about.extend(pandas.clone().map(|pandas| ("pandas".to_owned(), pandas)));
        let schema =
            Schema::new_with_metadata(Vec::from_iter(old.fields().iter().cloned().chain(added)), about);
        Some(
            BASE64_STANDARD
                .encode(arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &schema).ok()?.get_ref()),
        )
    };
    pairs.retain_mut(|pair| {
        match pair.key.as_str() {
            "pandas" if pandas.is_some() => pair.value.clone_from(&pandas),
            "ARROW:schema" if !implied.is_empty() => pair.value = pair.value.as_deref().and_then(arrow),
            _ => return true,
        }
        pair.value.is_some()
    });
    pairs
}
