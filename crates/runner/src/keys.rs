//! The shapes that a value in an experiment's file can have: one value, a list to sweep, or a table by suite.

use std::collections::BTreeMap;

use rangeann_core::{Result, ensure};
use rangeann_datasets::catalog::Catalog;
use rangeann_formats::toml_file::TomlFile;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize};
use toml::Spanned;

/// The most entries in any list of an experiment, and the most builds or variants that its lists may make.
pub(crate) const MAX_LIST: usize = 100;

/// A value, or a list of values to sweep. It is empty where the key is left out.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Swept<T>(pub(crate) Vec<T>);

impl<'de, T: DeserializeOwned + PartialEq> Deserialize<'de> for Swept<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let values = match toml::Value::deserialize(deserializer)? {
            toml::Value::Array(values) if values.is_empty() => {
                return Err(D::Error::custom("the list is empty"));
            }
            toml::Value::Array(values) => values,
            value => vec![value],
        };
        let mut distinct = Vec::new();
        for value in values {
            let value = value.try_into().map_err(|error| D::Error::custom(error.message()))?;
            // A value that is listed again adds nothing to a sweep. A list past the limit is refused by its reader.
            if distinct.len() > MAX_LIST || !distinct.contains(&value) {
                distinct.push(value);
            }
        }
        Ok(Self(distinct))
    }
}

impl<T: Clone + ToString> Swept<T> {
    /// The value, once the list has been expanded.
    pub(crate) fn one(&self) -> Option<T> {
        self.0.first().cloned()
    }

    /// Replaces each of `items` by one for each value. If there are several, its labels gain `key=value`.
    pub(crate) fn cross<I: Clone>(
        &self,
        items: &mut Vec<(I, Vec<String>)>,
        key: &str,
        set: impl Fn(&mut I, T),
    ) -> Result<()> {
        ensure!(items.len() * self.0.len() <= MAX_LIST, "the lists make more than {MAX_LIST} combinations");
        let with = |item: &(I, Vec<String>), value: &T| {
            let (mut item, mut labels) = item.clone();
            set(&mut item, value.clone());
            labels.extend((self.0.len() > 1).then(|| format!("{key}={}", value.to_string())));
            (item, labels)
        };
        if !self.0.is_empty() {
            *items = items.iter().flat_map(|item| self.0.iter().map(|value| with(item, value))).collect();
        }
        Ok(())
    }
}

/// A value, or a table with a value for each suite.
#[derive(Clone)]
pub(crate) enum BySuite<T> {
    Same(T),
    Each(BTreeMap<String, T>),
}

impl<T: DeserializeOwned> BySuite<T> {
    pub(crate) fn read(
        toml: &TomlFile,
        value: Option<Spanned<toml::Value>>,
        catalog: &Catalog,
        check: impl Fn(&T) -> Result<()>,
    ) -> Result<Self> {
        let Some(value) = value else { return Ok(Self::Each(BTreeMap::new())) };
        let read = |item: &toml::Value| {
            let item: T = item
                .clone()
                .try_into()
                .map_err(|error: toml::de::Error| toml.explain(value.span(), error.message()))?;
            check(&item).map(|()| item).map_err(|error| toml.error(value.span(), error))
        };
        let Some(table) = value.get_ref().as_table() else { return read(value.get_ref()).map(Self::Same) };
        let entry = |(name, item): (&String, _)| {
            catalog.suite(name).map_err(|error| toml.error(value.span(), error))?;
            Ok((name.clone(), read(item)?))
        };
        table.iter().map(entry).collect::<Result<_>>().map(Self::Each)
    }

    pub(crate) fn get(&self, suite: Option<&str>) -> Option<&T> {
        match self {
            Self::Same(value) => Some(value),
            Self::Each(values) => values.get(suite?),
        }
    }
}

pub(crate) fn checked<T>(
    toml: &TomlFile,
    value: Option<Spanned<T>>,
    rule: &str,
    holds: impl Fn(&T) -> bool,
) -> Result<Option<T>> {
    value
        .map(|value| {
            if holds(value.get_ref()) { Ok(value.into_inner()) } else { Err(toml.error(value.span(), rule)) }
        })
        .transpose()
}

pub(crate) fn list<T>(
    toml: &TomlFile,
    values: Option<Spanned<Swept<T>>>,
    rule: &str,
    holds: impl Fn(&T) -> bool,
) -> Result<Vec<T>> {
    let rule = format!("this takes one value or a list of up to {MAX_LIST}, {rule}");
    Ok(checked(toml, values, &rule, |values| {
        (1..=MAX_LIST).contains(&values.0.len()) && values.0.iter().all(&holds)
    })?
    .map_or_else(Vec::new, |values| values.0))
}
