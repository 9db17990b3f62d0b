//! The files of `docs/contestants.md`: the request, the vectors and the results.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bytemuck::Pod;
use serde::Deserialize;

#[derive(Deserialize)]
pub struct Request {
    pub action: Action,
    pub base: PathBuf,
    pub queries: PathBuf,
    pub element: Element,
    pub query_element: Element,
    pub metric: Metric,
    pub radius: f64,
    pub threads: usize,
    pub options: Options,
    pub directory: PathBuf,
    #[serde(default)]
    pub runs: Vec<Run>,
    pub response: PathBuf,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Build,
    Search,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Element {
    U8,
    I8,
    F32,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Metric {
    Sqeuclidean,
    Euclidean,
    Cosine,
    Ip,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub degree: usize,
    pub build_beam: usize,
    pub alpha: f32,
}

impl Default for Options {
    fn default() -> Self {
        Self { degree: 64, build_beam: 128, alpha: 1.2 }
    }
}

#[derive(Deserialize)]
pub struct Run {
    pub setting: Setting,
    pub results: PathBuf,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Setting {
    pub beam: usize,
    pub initial_slack: f32,
    pub range_slack: f32,
}

impl Default for Setting {
    fn default() -> Self {
        Self { beam: 64, initial_slack: 1.0, range_slack: 1.0 }
    }
}

pub struct Vectors<T> {
    pub values: Vec<T>,
    pub dim: usize,
}

impl<T: Pod> Vectors<T> {
    /// Reads a big-ann file whose elements are `T`.
    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let (mut file, mut header) = (File::open(path)?, [0u32; 2]);
            file.read_exact(bytemuck::cast_slice_mut(&mut header))?;
            let [rows, dim] = header.map(|count| count as usize);
            let held = (file.metadata()?.len() as usize).saturating_sub(size_of_val(&header));
            ensure!(rows * dim > 0, "it is empty");
            ensure!(rows * dim <= held / size_of::<T>(), "it is shorter than its header says");
            let mut values = vec![T::zeroed(); rows * dim];
            file.read_exact(bytemuck::cast_slice_mut(&mut values))?;
            Ok(Self { values, dim })
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn rows(&self) -> usize {
        self.values.len() / self.dim
    }

    pub fn row(&self, row: usize) -> &[T] {
        &self.values[row * self.dim..][..self.dim]
    }

    fn into_floats(self) -> Vectors<f32>
    where
        T: Into<f32>,
    {
        Vectors { values: self.values.into_iter().map(T::into).collect(), dim: self.dim }
    }
}

/// Reads a file of any element as floats, at unit length under cosine.
pub fn read_floats(path: &Path, element: Element, metric: Metric) -> Result<Vectors<f32>> {
    let mut vectors = match element {
        Element::U8 => Vectors::<u8>::read(path)?.into_floats(),
        Element::I8 => Vectors::<i8>::read(path)?.into_floats(),
        Element::F32 => Vectors::read(path)?,
    };
    if metric == Metric::Cosine {
        for row in vectors.values.chunks_exact_mut(vectors.dim) {
            let length = row.iter().map(|value| value * value).sum::<f32>().sqrt().max(f32::MIN_POSITIVE);
            row.iter_mut().for_each(|value| *value /= length);
        }
    }
    Ok(vectors)
}

/// Writes a range file without distances.
pub fn write_results(path: &Path, lists: &[&[u32]]) -> Result<()> {
    let total = lists.iter().map(|ids| ids.len()).sum::<usize>();
    ensure!(i32::try_from(total).is_ok(), "{total} results are more than a range file holds");
    let mut words = vec![lists.len() as u32, total as u32];
    words.extend(lists.iter().map(|ids| ids.len() as u32));
    words.extend(lists.iter().copied().flatten());
    fs::write(path, bytemuck::cast_slice(&words)).with_context(|| format!("cannot write {}", path.display()))
}
