//! Several files as one set of rows.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use rangeann_core::{Element, Error, Result, Rows, Vectors};

use crate::format::Format;
use crate::input::source::{format_extension, is_stream};
use crate::manifest;
use crate::options::ReadOptions;

const MAX_FILES: usize = 100_000;

/// Folders within a folder are searched to this depth, which also ends a loop of links.
const MAX_DEPTH: usize = 8;

/// What Spark, Hugging Face and others leave beside the data.
fn is_marker(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let stem = name.split('.').next().unwrap_or_default();
    name.starts_with(['_', '.'])
        || ["readme", "license", "licence", "dataset_info", "dataset_infos", "dataset_dict"].contains(&stem)
        || name == "state.json"
        // Hugging Face keeps the result of each `map` and `filter` in such a file.
        || (name.starts_with("cache-") && name.ends_with(".arrow"))
}

fn add_files(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    let listed = || {
        let entries =
            std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = entries.map_err(Error::io(folder))?;
        paths.retain(|path| !is_marker(path));
        alphanumeric_sort::sort_path_slice(&mut paths);
        Ok(paths)
    };
    for path in manifest::listed(folder)?.map_or_else(listed, Ok)? {
        if files.len() > MAX_FILES || depth > MAX_DEPTH {
            return Err(Error::format(
                folder,
                format!("it has over {MAX_FILES} files, or folders over {MAX_DEPTH} deep"),
            ));
        }
        match path.is_dir() {
            true => add_files(&path, depth + 1, files)?,
            false => files.push(path),
        }
    }
    Ok(())
}

/// The files that are in a folder, or that a pattern matches, in natural order. Nothing, if `path` is neither.
fn expand(path: &Path) -> Result<Option<Vec<PathBuf>>> {
    let mut files = Vec::new();
    if path.is_dir() && !is_stream(path) {
        add_files(path, 0, &mut files)?;
    } else if let Some(pattern) =
        path.to_str().filter(|name| name.contains(['*', '?', '[']) && !path.exists())
    {
        let matches = glob::glob(pattern).map_err(|error| Error::format(path, error))?.take(MAX_FILES + 1);
        let mut matches =
            matches.collect::<Result<Vec<_>, _>>().map_err(|error| Error::format(path, error))?;
        alphanumeric_sort::sort_path_slice(&mut matches);
        for found in matches {
            if found.is_dir() && !is_marker(&found) {
                add_files(&found, 0, &mut files)?
            } else {
                files.push(found)
            }
        }
    } else {
        return Ok(None);
    }
    Ok(Some(files))
}

/// The files of vectors that `paths` stand for. `notes` gets what was left out.
///
/// A shell expands a pattern in the order of the alphabet, so names that differ only in their digits are sorted
/// again. Others stay as they were given.
pub(crate) fn list(
    paths: &[PathBuf],
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        match expand(path)? {
            None if paths.len() == 1 => return Ok(vec![path.clone()]),
            None => files.push(std::fs::metadata(path).map(|_| path.clone()).map_err(Error::io(path))?),
            Some(found) if found.is_empty() => {
                return Err(Error::format(path, "no file is there, or matches it"));
            }
            Some(found) => files.extend(found),
        }
    }
    if files.len() > MAX_FILES {
        return Err(Error::format(&paths[0], format!("there are over {MAX_FILES} files")));
    }
    let folders = BTreeSet::from_iter(files.iter().map(|path| rangeann_core::files::parent(path)));
    folders.into_iter().try_for_each(manifest::refuse_logged_table)?;
    let format = |path: &PathBuf| Format::of_extension(&format_extension(path));
    let is_data = |path: &PathBuf| {
        let is_known = format(path).is_some() || options.format.is_some() && format_extension(path) != "crc";
        is_known && !is_marker(path) && !path.metadata().is_ok_and(|file| file.len() == 0)
    };
    let has_binary =
        files.iter().any(|path| is_data(path) && format(path).is_some_and(|format| !format.is_text));
    let is_chosen =
        |path: &PathBuf| is_data(path) && !(has_binary && format(path).is_none_or(|format| format.is_text));
    let (mut files, others): (Vec<PathBuf>, Vec<PathBuf>) = files.into_iter().partition(is_chosen);
    let others =
        Vec::from_iter(others.iter().filter(|path| !is_marker(path)).map(|path| path.display().to_string()));
    if let Some(first) = others.first() {
        let more = if others.len() > 1 { format!(" and {} more", others.len() - 1) } else { String::new() };
        notes.push(format!("left out as empty or of another format: {first}{more}"));
    }
    let Some(first) = files.first() else {
        return Err(Error::format(
            &paths[0],
            format!("no file there ends in one of {}; --format names theirs", Format::known()),
        ));
    };
    if let Some(other) =
        files.iter().find(|path| format(path).map(|it| it.name) != format(first).map(|it| it.name))
    {
        let (pattern, other) =
            (first.with_file_name(format!("*.{}", format_extension(first))), other.display());
        let problem = format!(
            "it and {other} differ in format; choose one with a pattern, such as '{}'",
            pattern.display()
        );
        return Err(Error::format(first, problem));
    }
    let letters = |path: &PathBuf| path.to_string_lossy().replace(|c: char| c.is_ascii_digit(), "");
    if paths.len() > 1 && files.iter().all(|path| letters(path) == letters(first)) {
        alphanumeric_sort::sort_path_slice(&mut files);
    }
    Ok(files)
}

/// The rows of some parts, one after another.
pub(crate) struct Joined {
    parts: Vec<Box<dyn Rows + Send>>,
    /// One past the last row of each.
    ends: Vec<usize>,
    /// One that holds the values of all.
    element: Element,
}

impl Joined {
    pub(crate) fn new(first: Box<dyn Rows + Send>) -> Self {
        Self { ends: vec![first.count()], element: first.element(), parts: vec![first] }
    }

    pub(crate) fn push(&mut self, part: Box<dyn Rows + Send>) {
        self.ends.push(self.count() + part.count());
        self.element = self.element.with(part.element());
        self.parts.push(part);
    }
}

impl Rows for Joined {
    fn count(&self) -> usize {
        self.ends[self.ends.len() - 1]
    }

    fn dim(&self) -> usize {
        self.parts[0].dim()
    }

    fn element(&self) -> Element {
        self.element
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        let first = self.ends[..self.ends.len() - 1].partition_point(|&end| end <= rows.start);
        let share = |at: usize| {
            let start = self.ends[at] - self.parts[at].count();
            let own =
                self.parts[at].read(rows.start.max(start) - start..rows.end.min(self.ends[at]) - start)?;
            Ok(if own.element() == self.element { own } else { own.converted(self.element) })
        };
        if rows.end <= self.ends[first] {
            return share(first);
        }
        let (mut out, mut filled) = (Vectors::zeroed(self.element(), rows.len(), self.dim()), 0);
        for at in first..=self.ends.partition_point(|&end| end < rows.end) {
            let part = share(at)?;
            let bytes = part.values().bytes();
            out.bytes_mut()[filled..filled + bytes.len()].copy_from_slice(bytes);
            filled += bytes.len();
        }
        Ok(out)
    }
}
