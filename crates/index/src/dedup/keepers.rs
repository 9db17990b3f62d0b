//! Groups that are one kept node each, with the nodes that were dropped for it.

use rangeann_core::Neighbor;

/// Takes the nodes from best to worst, and keeps each unless a kept one is within the radius.
pub(super) struct Keepers {
    /// The place of each node in that order.
    places: Vec<u32>,
    /// By place: the nearest keeper so far, with its place as the id, so that the better one wins a tie.
    nearest: Vec<Option<Neighbor>>,
}

impl Keepers {
    pub(super) fn new(places: Vec<u32>) -> Self {
        Self { nearest: vec![None; places.len()], places }
    }

    fn offer(&mut self, place: usize, keeper: Neighbor) {
        self.nearest[place] = Some(self.nearest[place].map_or(keeper, |known| known.min(keeper)));
    }

    /// Decides the node at `place`, after all before it. A pair counts from whichever end has found it.
    pub(super) fn decide(&mut self, place: usize, matches: &[Neighbor]) {
        for other in matches {
            let at = self.places[other.id() as usize];
            if (at as usize) < place && self.nearest[at as usize].is_none() {
                self.offer(place, other.with_id(at));
            }
        }
        for other in matches {
            let at = self.places[other.id() as usize] as usize;
            if at > place && self.nearest[place].is_none() {
                self.offer(at, other.with_id(place as u32));
            }
        }
    }

    /// For each node that is dropped: its keeper, with the distance to it.
    pub(super) fn finish(self, order: &[u32]) -> Vec<Option<Neighbor>> {
        let keeper = |&place: &u32| {
            self.nearest[place as usize].map(|found| found.with_id(order[found.id() as usize]))
        };
        self.places.iter().map(keeper).collect()
    }
}
