//! Where the bytes of a file come from: a path, a pipe, a compressed file, or a part of an archive.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rangeann_core::{Error, Result, files};

use crate::disk::free_disk;
use crate::text::decoded;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Packing {
    Gzip,
    Zstd,
}

impl Packing {
    pub(crate) fn of_name(path: &Path) -> Option<Self> {
        match files::extension(path).as_str() {
            "gz" => Some(Self::Gzip),
            "zst" => Some(Self::Zstd),
            _ => None,
        }
    }

    fn of_content(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 8, ..] => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(Self::Zstd),
            _ => None,
        }
    }
}

/// The extension that tells a file's format, looking past `.gz`, `.zst` and big-ann's `.crop_nb_N`.
pub fn format_extension(path: &Path) -> String {
    let extension = files::extension(path);
    let is_outer = extension.starts_with("crop_nb_") || Packing::of_name(path).is_some();
    if is_outer { files::extension(&path.with_extension("")) } else { extension }
}

#[derive(Clone)]
pub(crate) struct Source {
    /// What messages call it.
    pub(crate) name: PathBuf,
    /// Without one, the file is opened by its name each time.
    file: Option<Arc<File>>,
    start: u64,
    /// Of the bytes as they are stored.
    pub(crate) length: u64,
    /// Only [`reader`](Self::reader) undoes it.
    packing: Option<Packing>,
    /// It is a temporary file with no name.
    is_copy: bool,
    /// Its name is that of no file.
    pub(crate) is_piped: bool,
}

/// Standard input, or a pipe that the shell has opened. Any other pipe may have no writer, and would block.
pub(crate) fn is_stream(path: &Path) -> bool {
    path == Path::new("-") || path == Path::new("/dev/stdin") || path.starts_with("/dev/fd")
}

impl Source {
    fn whole(name: &Path, file: File, length: u64) -> Self {
        let (name, file) = (name.to_owned(), Some(file.into()));
        Self { name, file, start: 0, length, packing: None, is_copy: false, is_piped: false }
    }

    pub(crate) fn open(path: &Path) -> Result<Self> {
        let source = if path == Path::new("-") || path == Path::new("/dev/stdin") {
            let name = Path::new("standard input");
            if io::stdin().is_terminal() {
                return Err(Error::format(name, "it is a terminal; pipe or redirect the vectors into it"));
            }
            Self { is_piped: true, ..Self::copy_of(name, io::stdin())? }
        } else if is_stream(path) {
            Self { is_piped: true, ..Self::copy_of(path, File::open(path).map_err(Error::io(path))?)? }
        } else {
            let (file, length) = files::open(path)?;
            Self::whole(path, file, length)
        };
        match source.length {
            0 if source.is_piped => Err(source.error("it is empty, or has been read for another argument")),
            _ => Ok(source),
        }
    }

    /// Puts all that `reader` gives in a temporary file, which may fill nine tenths of the free space.
    fn copy_of(name: &Path, reader: impl Read) -> Result<Self> {
        let directory = std::env::temp_dir();
        let room = free_disk(&directory).map_or(u64::MAX, |free| free / 10 * 9);
        let mut file = tempfile::tempfile().map_err(Error::io(&directory))?;
        let length = io::copy(&mut BufReader::with_capacity(1 << 20, reader.take(room)), &mut file)
            .map_err(Error::io(name))?;
        if length == room {
            let problem =
                format!("{} has no room for a copy of it; set TMPDIR to another place", directory.display());
            return Err(Error::format(name, problem));
        }
        Ok(Self { is_copy: true, ..Self::whole(name, file, length) })
    }

    /// A copy of what `reader` makes of this.
    pub(crate) fn converted(&self, reader: impl Read) -> Result<Self> {
        Ok(Self { is_piped: self.is_piped, ..Self::copy_of(&self.name, reader)? })
    }

    /// Takes it as compressed if its first bytes say so.
    pub(crate) fn detect_packing(self) -> Result<Self> {
        Ok(Self { packing: Packing::of_content(&self.head(4)?), ..self })
    }

    /// The same, in a form that can be read at any place.
    pub(crate) fn unpacked(self) -> Result<Self> {
        if self.packing.is_some() { self.converted(self.reader()?) } else { Ok(self) }
    }

    /// Holds no descriptor if it need not, since a folder may have more shards than a process may open.
    pub(crate) fn released(self) -> Self {
        Self { file: self.file.filter(|_| self.is_copy), ..self }
    }

    pub(crate) fn part(&self, start: u64, length: u64) -> Result<Self> {
        if start.checked_add(length).is_none_or(|end| end > self.length) {
            return Err(self.error("it is cut short, so fetch or write it again"));
        }
        Ok(Self { start: self.start + start, length, ..self.clone() })
    }

    fn file(&self) -> io::Result<Arc<File>> {
        self.file.clone().map_or_else(|| File::open(&self.name).map(Arc::new), Ok)
    }

    pub(crate) fn fill(&self, bytes: &mut [u8], offset: u64) -> Result<()> {
        self.file()
            .and_then(|file| file.read_exact_at(bytes, self.start + offset))
            .map_err(Error::io(&self.name))
    }

    /// The bytes as they are stored, from `offset` on.
    pub(crate) fn cursor(&self, offset: u64) -> Result<Cursor> {
        let file = self.file().map_err(Error::io(&self.name))?;
        Ok(Cursor { file, start: self.start, length: self.length, at: offset })
    }

    pub(crate) fn reader(&self) -> Result<Box<dyn BufRead>> {
        fn buffered(reader: impl Read + 'static) -> Box<dyn BufRead> {
            Box::new(BufReader::with_capacity(1 << 16, reader))
        }
        let stored = self.cursor(0)?;
        Ok(match self.packing {
            None => buffered(stored),
            Some(Packing::Gzip) => buffered(Unpacking(flate2::read::MultiGzDecoder::new(stored))),
            Some(Packing::Zstd) => {
                buffered(Unpacking(zstd::Decoder::new(stored).map_err(Error::io(&self.name))?))
            }
        })
    }

    /// The same as UTF-8.
    pub(crate) fn text(&self) -> Result<Box<dyn BufRead>> {
        Ok(Box::new(BufReader::with_capacity(1 << 16, decoded(self.reader()?))))
    }

    /// Whether it is the named file itself, and not what that unpacks to.
    pub(crate) fn is_as_stored(&self) -> bool {
        !self.is_copy && self.packing.is_none()
    }

    /// Up to `most` of the first bytes.
    pub(crate) fn head(&self, most: u64) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.reader()?.take(most).read_to_end(&mut head).map_err(Error::io(&self.name))?;
        Ok(head)
    }

    /// The first `N` bytes.
    pub(crate) fn header<const N: usize>(&self) -> Result<[u8; N]> {
        let ended = |head: Vec<u8>| {
            self.error(format!("the file ends within its header, after {} bytes", head.len()))
        };
        self.head(N as u64)?.try_into().map_err(ended)
    }

    pub(crate) fn error(&self, problem: impl ToString) -> Error {
        Error::format(&self.name, problem)
    }
}

/// Says what a decompressor's error means.
struct Unpacking<R>(R);

impl<R: Read> Read for Unpacking<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let explained =
            |error| io::Error::other(format!("its compressed data is damaged or cut short ({error})"));
        self.0.read(out).map_err(explained)
    }
}

/// A position of its own in a file that others read too.
pub(crate) struct Cursor {
    file: Arc<File>,
    start: u64,
    length: u64,
    at: u64,
}

impl Read for Cursor {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let most = self.length.saturating_sub(self.at).min(out.len() as u64) as usize;
        let read = if most == 0 { 0 } else { self.file.read_at(&mut out[..most], self.start + self.at)? };
        self.at += read as u64;
        Ok(read)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        let at = match to {
            io::SeekFrom::Start(at) => Some(at),
            io::SeekFrom::End(by) => self.length.checked_add_signed(by),
            io::SeekFrom::Current(by) => self.at.checked_add_signed(by),
        };
        self.at = at.ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.at)
    }
}
