//! The search loop allocates nothing once its buffers have grown.
#![allow(clippy::unwrap_used, unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use rangeann_index::{Algorithm, BuildOptions, Index, Metric, SearchOptions, Vectors};
use rangeann_testing::cloud;

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes on to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are those that `System` asks for.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn only_the_returned_arrays_are_allocated() {
    let (points, query) = (cloud(3000, 24, 1), cloud(1, 24, 2));
    let index = Index::build(&Vectors::new(points, 24).unwrap(), Metric::Euclidean, &BuildOptions::default())
        .unwrap();
    for algorithm in [Algorithm::Beam, Algorithm::Doubling, Algorithm::Greedy] {
        let mut options = SearchOptions::default();
        options.algorithm = algorithm;
        let mut searcher = index.searcher(4.0, &options).unwrap();
        assert!(searcher.search(&query).unwrap().total() >= 64);
        let before = ALLOCATIONS.get();
        searcher.search(&query).unwrap();
        // The ids, the distances, and the offsets, which start with one entry and grow.
        assert_eq!(ALLOCATIONS.get() - before, 4, "{algorithm}");
    }
}
