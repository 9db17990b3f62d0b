//! The arrays of an index: on the heap, on huge pages of their own, or part of a mapped file.

use std::fmt::Display;
use std::fs::File;
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::sync::Arc;

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use memmap2::{Mmap, MmapMut};
use rangeann_core::kernels::Line;
use rangeann_core::{Error, Result};

const HUGE_PAGE: usize = 2 << 20;

/// Allocators keep freed blocks of this size for reuse, and give larger ones back to the system.
const MOST_REUSED: usize = 16 << 20;

/// Zeroed memory that starts on a cache line.
enum Memory {
    Heap(Vec<Line>),
    Pages(MmapMut),
}

impl Memory {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Heap(lines) => cast_slice(lines),
            Self::Pages(map) => map,
        }
    }
}

/// An array that is still being filled.
pub(crate) struct BufferMut<T> {
    memory: Memory,
    bytes: usize,
    element: PhantomData<T>,
}

impl<T: Pod> BufferMut<T> {
    pub(crate) fn zeroed(len: usize) -> Result<Self> {
        Self::new(len, HUGE_PAGE)
    }

    /// For the arrays that make up most of what a merge of deltas drops and takes. Memory that the allocator has kept
    /// is several times cheaper than new pages, which at these sizes is worth more than that they are huge.
    pub(crate) fn zeroed_reusing(len: usize) -> Result<Self> {
        Self::new(len, MOST_REUSED)
    }

    /// From `least_mapped` bytes on, it gets huge pages of its own.
    fn new(len: usize, least_mapped: usize) -> Result<Self> {
        let bytes = len * size_of::<T>();
        let memory = if bytes < least_mapped {
            let (mut lines, count) = (Vec::new(), bytes.div_ceil(size_of::<Line>()));
            lines.try_reserve_exact(count).map_err(no_memory(bytes))?;
            lines.resize(count, Line::zeroed());
            Memory::Heap(lines)
        } else {
            let map = MmapMut::map_anon(bytes.next_multiple_of(HUGE_PAGE)).map_err(no_memory(bytes))?;
            // Searches jump all over these arrays, and would miss the TLB at every step on small pages.
            // The advice is only that: without it everything still works.
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
            Memory::Pages(map)
        };
        Ok(Self { memory, bytes, element: PhantomData })
    }

    pub(crate) fn as_slice(&self) -> &[T] {
        cast_slice(&self.memory.bytes()[..self.bytes])
    }

    pub(crate) fn as_mut(&mut self) -> &mut [T] {
        let all: &mut [u8] = match &mut self.memory {
            Memory::Heap(lines) => cast_slice_mut(lines),
            Memory::Pages(map) => map,
        };
        cast_slice_mut(&mut all[..self.bytes])
    }

    /// Keeps the first `len` elements, and gives the pages of the rest back if it has its own.
    #[allow(unsafe_code)]
    pub(crate) fn truncate(&mut self, len: usize) {
        self.bytes = self.bytes.min(len * size_of::<T>());
        #[cfg(target_os = "linux")]
        if let Memory::Pages(map) = &self.memory
            && let Some(spare) = map.len().checked_sub(self.bytes.next_multiple_of(HUGE_PAGE))
        {
            let advice = memmap2::UncheckedAdvice::DontNeed;
            // SAFETY: the advice zeroes pages past `self.bytes`, which nothing borrows or reads again.
            let _ = unsafe { map.unchecked_advise_range(advice, map.len() - spare, spare) };
        }
    }

    pub(crate) fn freeze(self) -> Buffer<T> {
        Buffer::view(&Arc::new(Map(Owner::Memory(self.memory))), 0..self.bytes)
    }
}

/// Bytes that neither change nor move.
pub(crate) struct Map(Owner);

enum Owner {
    File(Mmap),
    Memory(Memory),
}

impl Deref for Map {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.0 {
            Owner::File(map) => map,
            Owner::Memory(memory) => memory.bytes(),
        }
    }
}

fn no_memory<E: Display>(bytes: usize) -> impl Fn(E) -> Error {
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
    map: Arc<Map>,
}

impl<T: Pod> Buffer<T> {
    /// `bytes` must start on a cache line and hold whole elements.
    #[allow(unsafe_code)]
    pub(crate) fn view(map: &Arc<Map>, bytes: Range<usize>) -> Self {
        let values: *const [T] = cast_slice(&map[bytes]);
        // SAFETY: the bytes of a map stay where they are until it is dropped, and the buffer keeps it alive.
        Self { values: unsafe { &*values }, map: Arc::clone(map) }
    }

    pub(crate) fn copy_of(values: &[T]) -> Result<Self> {
        let mut buffer = BufferMut::zeroed(values.len())?;
        buffer.as_mut().copy_from_slice(values);
        Ok(buffer.freeze())
    }

    pub(crate) fn into_map(self) -> Arc<Map> {
        self.map
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        cast_slice(self.values)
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
pub(crate) fn map_file(file: &File) -> std::io::Result<Arc<Map>> {
    map_start(file, file.metadata()?.len() as usize)
}

/// Maps the first bytes of a file.
#[allow(unsafe_code)]
pub(super) fn map_start(file: &File, bytes: usize) -> std::io::Result<Arc<Map>> {
    // SAFETY: the map is sound while nobody writes to what it lends out. rangeann replaces a file by renaming, or
    // appends to it and rewrites a root that lies in no array. `Index::open` asks as much of other programs.
    let map = unsafe { memmap2::MmapOptions::new().len(bytes).map(file)? };
    Ok(Arc::new(Map(Owner::File(map))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_array_starts_zeroed_on_a_cache_line_and_keeps_what_is_written_wherever_it_lies() {
        for bytes in [0, 1, 100, HUGE_PAGE - 1, HUGE_PAGE, HUGE_PAGE + 1, MOST_REUSED] {
            for make in [BufferMut::<u8>::zeroed, BufferMut::zeroed_reusing] {
                let mut buffer = make(bytes).unwrap();
                assert!(buffer.as_slice() == vec![0; bytes]);
                buffer.as_mut().fill(7);
                buffer.truncate(bytes.div_ceil(2));
                let frozen = buffer.freeze();
                assert!(*frozen == vec![7; bytes.div_ceil(2)] && frozen.as_ptr().addr().is_multiple_of(64));
            }
        }
    }
}
