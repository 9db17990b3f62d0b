//! Range files: `i32 queries, i32 total, i32 counts[], i32 ids[]`, and perhaps `f32 distances[]`.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use bytemuck::{Pod, cast_slice};
use rangeann_core::files::{self, AtomicFile};
use rangeann_core::{Error, RangeResults, Result, machine};

const MAX_COUNT: u64 = i32::MAX as u64;

pub(super) struct RangeWriter {
    path: PathBuf,
    file: AtomicFile,
    /// Distances come after all the ids, so they wait in a nameless file.
    distances: Option<BufWriter<File>>,
    counts: Vec<u32>,
    total: u64,
}

impl RangeWriter {
    pub(super) fn create(path: &Path, queries: usize, with_distances: bool) -> Result<Self> {
        check_count(path, queries as u64, "queries")?;
        let mut file = AtomicFile::create(path)?;
        file.seek(io::SeekFrom::Start(8 + 4 * queries as u64)).map_err(Error::io(path))?;
        let spool = with_distances.then(|| tempfile::tempfile_in(files::parent(path)).map(BufWriter::new));
        let distances = spool.transpose().map_err(Error::io(path))?;
        Ok(Self { path: path.to_owned(), file, distances, counts: Vec::new(), total: 0 })
    }

    pub(super) fn append(&mut self, results: &RangeResults) -> Result<()> {
        self.total += results.total();
        check_count(&self.path, self.total, "matches")?;
        for query in 0..results.len() {
            let ids = results.ids(query);
            check_count(&self.path, ids.iter().copied().max().unwrap_or(0).into(), "as an id")?;
            self.counts.push(ids.len() as u32);
            self.file.write_all(cast_slice(ids)).map_err(Error::io(&self.path))?;
            if let Some(distances) = &mut self.distances {
                distances.write_all(cast_slice(results.distances(query))).map_err(Error::io(&self.path))?;
            }
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<()> {
        let mut complete = || {
            if let Some(distances) = &mut self.distances {
                distances.rewind()?;
                io::copy(distances.get_mut(), &mut self.file)?;
            }
            self.file.rewind()?;
            self.file.write_all(cast_slice(&[self.counts.len() as u32, self.total as u32]))?;
            self.file.write_all(cast_slice(&self.counts))
        };
        complete().map_err(Error::io(&self.path))?;
        self.file.commit()
    }
}

fn check_count(path: &Path, count: u64, what: &str) -> Result<()> {
    if count > MAX_COUNT {
        let problem = format!(
            "this format counts in 32 bits, so it cannot hold {count} {what}; write .csv, split the queries or use a smaller radius"
        );
        return Err(Error::format(path, problem));
    }
    Ok(())
}

pub(super) fn read(path: &Path) -> Result<RangeResults> {
    let (mut file, length) = files::open(path)?;
    fn array<T: Pod>(file: &mut File, count: u64, path: &Path) -> Result<Vec<T>> {
        let mut values = vec![T::zeroed(); count as usize];
        file.read_exact(bytemuck::cast_slice_mut(&mut values)).map_err(Error::io(path))?;
        Ok(values)
    }
    if length < 8 {
        return Err(Error::format(path, format!("the file has {length} bytes, too few for a range file")));
    }
    let header: Vec<u32> = array(&mut file, 2, path)?;
    let (queries, total) = (u64::from(header[0]), u64::from(header[1]));
    let (ids_only, with_distances) = (8 + 4 * (queries + total), 8 + 4 * (queries + 2 * total));
    if length != ids_only && length != with_distances {
        let sizes = format!(
            "{queries} queries with {total} matches make {with_distances} bytes ({ids_only} without distances)"
        );
        return Err(Error::format(
            path,
            format!("{sizes}, but the file has {length}; it is cut short or is not a range file"),
        ));
    }
    if !machine::fits_in_memory(12 * queries + 8 * total) {
        return Err(Error::format(path, format!("its {total} matches do not fit in free memory")));
    }
    let counts: Vec<u32> = array(&mut file, queries, path)?;
    let ids: Vec<u32> = array(&mut file, total, path)?;
    if let Some(id) = ids.iter().find(|&&id| u64::from(id) > MAX_COUNT) {
        return Err(Error::format(path, format!("it holds the negative id {}", *id as i32)));
    }
    let distances =
        if length == with_distances { array(&mut file, total, path)? } else { vec![f32::NAN; ids.len()] };
    RangeResults::from_counts(counts.into_iter().map(u64::from), ids, distances)
        .map_err(|error| Error::format(path, error))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_total_past_32_bits_is_refused_and_leaves_no_file() {
        let dir = tempfile::tempdir().unwrap();
        let mut writer = RangeWriter::create(&dir.path().join("x.rangeres"), 2, true).unwrap();
        writer.total = MAX_COUNT - 1;
        let one = RangeResults::from_counts([1].into_iter(), vec![3], vec![0.5]).unwrap();
        writer.append(&one).unwrap();
        assert!(writer.append(&one).unwrap_err().to_string().contains("cannot hold 2147483648 matches"));
        drop(writer);
        assert_eq!(std::fs::read_dir(dir.path()).unwrap().count(), 0);
    }
}
