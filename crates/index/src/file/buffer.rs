//! The large arrays of an index: on huge pages of their own, or part of a mapped file.

use std::fs::File;
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::sync::Arc;

use bytemuck::Pod;
use memmap2::{Mmap, MmapMut};
use rangeann_core::{Error, Result};

const HUGE_PAGE: usize = 2 << 20;

/// An array that is still being filled.
pub(crate) struct BufferMut<T> {
    map: MmapMut,
    bytes: usize,
    element: PhantomData<T>,
}

impl<T: Pod> BufferMut<T> {
    pub(crate) fn zeroed(len: usize) -> Result<Self> {
        let bytes = len * size_of::<T>();
        let rounded = if bytes >= HUGE_PAGE { bytes.next_multiple_of(HUGE_PAGE) } else { bytes.max(1) };
        let map = MmapMut::map_anon(rounded).map_err(no_memory(bytes))?;
        // Searches jump all over these arrays, and would miss the TLB at every step on small pages.
        // The advice is only that: without it everything still works.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self { map, bytes, element: PhantomData })
    }

    pub(crate) fn as_slice(&self) -> &[T] {
        bytemuck::cast_slice(&self.map[..self.bytes])
    }

    pub(crate) fn as_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.map[..self.bytes])
    }

    /// Keeps the first `len` elements and gives the memory of the rest back.
    #[allow(unsafe_code)]
    pub(crate) fn truncate(&mut self, len: usize) {
        self.bytes = self.bytes.min(len * size_of::<T>());
        #[cfg(target_os = "linux")]
        if let Some(spare) = self.map.len().checked_sub(self.bytes.next_multiple_of(HUGE_PAGE)) {
            let advice = memmap2::UncheckedAdvice::DontNeed;
            // SAFETY: the advice zeroes pages past `self.bytes`, which nothing borrows or reads again.
            let _ = unsafe { self.map.unchecked_advise_range(advice, self.map.len() - spare, spare) };
        }
    }

    pub(crate) fn freeze(self) -> Result<Buffer<T>> {
        let map = self.map.make_read_only().map_err(no_memory(self.bytes))?;
        Ok(Buffer::view(&Arc::new(map), 0..self.bytes))
    }
}

fn no_memory(bytes: usize) -> impl Fn(std::io::Error) -> Error {
    move |cause| {
        Error::Invalid(format!(
            "cannot get {} MB of memory ({cause}); build the index in shards",
            bytes >> 20
        ))
    }
}

/// A read-only array.
#[derive(Clone)]
pub(crate) struct Buffer<T: 'static> {
    /// Lies in `map`, and is never lent for longer than `self`. Searches read it too often to look it up there.
    values: &'static [T],
    map: Arc<Mmap>,
}

impl<T: Pod> Buffer<T> {
    /// `bytes` must start on a cache line and hold whole elements.
    #[allow(unsafe_code)]
    pub(crate) fn view(map: &Arc<Mmap>, bytes: Range<usize>) -> Self {
        let values: *const [T] = bytemuck::cast_slice(&map[bytes]);
        // SAFETY: the pages of a map stay where they are until it is dropped, and the buffer keeps it alive.
        Self { values: unsafe { &*values }, map: Arc::clone(map) }
    }

    pub(crate) fn copy_of(values: &[T]) -> Result<Self> {
        let mut buffer = BufferMut::zeroed(values.len())?;
        buffer.as_mut().copy_from_slice(values);
        buffer.freeze()
    }

    pub(crate) fn into_map(self) -> Arc<Mmap> {
        self.map
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        bytemuck::cast_slice(self.values)
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        self.values
    }
}

/// Maps a whole file.
pub(crate) fn map_file(file: &File) -> std::io::Result<Arc<Mmap>> {
    map_start(file, file.metadata()?.len() as usize)
}

/// Maps the first bytes of a file.
#[allow(unsafe_code)]
pub(super) fn map_start(file: &File, bytes: usize) -> std::io::Result<Arc<Mmap>> {
    // SAFETY: the map is sound while nobody writes to what it lends out. rangeann replaces a file by renaming, or
    // appends to it and rewrites a root that lies in no array. `Index::open` asks as much of other programs.
    let map = unsafe { memmap2::MmapOptions::new().len(bytes).map(file)? };
    Ok(Arc::new(map))
}
