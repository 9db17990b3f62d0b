//! Distances from one query to nodes, estimated from 8-bit codes.
//!
//! An estimate is a *key*: it rises with the distance, in a unit that keeps it within f32. Where the
//! codes cannot tell two vectors apart, because they are very close or one is clipped, the key comes
//! from the full vectors. That keeps tight clusters and outliers navigable whatever the grid.

use bytemuck::cast_slice;
use rangeann_core::exact::ExactQuery;
use rangeann_core::kernels::{self, Kernels, Sum};
use rangeann_core::{Element, Metric, Neighbor, Row};

use super::quantise::{Grid, round_words, unit_scale};
use super::vectors::{Store, needs_codes};

/// Within this many times the quantisation error, a code distance is mostly noise.
const NOISE: f64 = 3.0;

/// Below this an f32 holds every integer.
const EXACT_INTEGERS: f32 = 16_777_216.0;

pub(crate) struct Probe<'a> {
    store: &'a Store,
    metric: Metric,
    kernels: Kernels,
    grid: Grid,
    offsets: &'a [f64],
    codes: Row<'a>,
    clipped: &'a [u64],
    exact: ExactQuery,
    /// The node that is the query, until `exact` is first needed for it.
    pending: Option<u32>,
    words: Vec<i16>,
    scratch: Vec<f32>,
    sums: Vec<i32>,
    /// Under ip, a distance is `shift + unit * key`. Otherwise `unit * key` is its square, halved
    /// for cosine.
    shift: f64,
    unit: f64,
    /// The most that a key can err: under ip as it is, otherwise by its square root.
    error: f64,
    /// Keys below this are computed in full.
    noise: f32,
    /// Distances computed from full vectors since the query was set.
    pub(crate) full_distances: u64,
}

/// A radius in the unit of keys.
#[derive(Clone, Copy)]
pub(crate) struct Reach {
    pub(crate) radius: f64,
    /// No match has a larger key.
    pub(crate) key: f32,
}

impl<'a> Probe<'a> {
    pub(crate) fn new(store: &'a Store) -> Self {
        let (metric, quantised) = (store.metric, store.quantised.get());
        Self {
            store,
            metric,
            kernels: kernels::active(),
            grid: quantised.map_or(Grid::BYTES, |q| q.grid),
            offsets: quantised.map_or(&[], |q| &q.offsets),
            codes: quantised
                .map_or_else(|| Row::from_bytes(store.element, &store.vectors), |q| Row::I8(&q.codes)),
            clipped: quantised.filter(|q| q.grid.clipped > 0).map_or(&[], |q| &q.clipped),
            exact: ExactQuery::new(metric, store.element),
            pending: None,
            words: vec![0; store.code_stride()],
            scratch: vec![0.0; store.code_stride()],
            sums: Vec::new(),
            shift: 0.0,
            unit: 1.0,
            error: 0.0,
            noise: 0.0,
            full_distances: 0,
        }
    }

    /// If not, it can estimate nothing.
    #[inline]
    pub(crate) fn has_codes(&self) -> bool {
        self.metric != Metric::Hamming
            && (!self.offsets.is_empty() || !needs_codes(self.store.element, self.metric))
    }

    pub(crate) fn set(&mut self, query: Row<'_>) {
        self.exact.set(query);
        (self.pending, self.full_distances) = (None, 0);
        if let (Some(words), true) = (self.exact.words(), self.offsets.is_empty()) {
            self.words[..words.len()].copy_from_slice(words);
            (self.shift, self.unit, self.error, self.noise) = (0.0, 1.0, 0.0, 0.0);
        } else if self.metric == Metric::Ip {
            self.quantise_direction();
        } else {
            self.quantise_position();
        }
    }

    /// Makes a node the query, from its code where that will do.
    #[inline]
    pub(crate) fn set_node(&mut self, node: u32) {
        if self.metric == Metric::Ip || self.is_clipped(node) {
            return self.set(self.store.row(node));
        }
        let span = node as usize * self.words.len()..(node as usize + 1) * self.words.len();
        match self.codes {
            Row::U8(codes) => {
                self.words.iter_mut().zip(&codes[span]).for_each(|(word, &code)| *word = code.into())
            }
            Row::I8(codes) => {
                self.words.iter_mut().zip(&codes[span]).for_each(|(word, &code)| *word = code.into())
            }
            _ => unreachable!("codes are bytes"),
        }
        self.pending = Some(node);
        self.set_position_error(self.grid.error);
    }

    fn quantise_position(&mut self) {
        let query = self.exact.values();
        let (scale, per_step) = (unit_scale(self.metric, query), 1.0 / self.grid.step);
        if self.offsets.is_empty() {
            self.scratch.iter_mut().zip(query).for_each(|(out, &x)| *out = x as f32);
        }
        self.kernels.vectorised(
            #[inline(always)]
            || {
                for ((out, &x), offset) in self.scratch.iter_mut().zip(query).zip(self.offsets) {
                    *out = ((x * scale - offset) * per_step) as f32;
                }
            },
        );
        // A query may lie outside the grid by as much as keeps the sum within 32 bits.
        let beyond = ((f64::from(u32::MAX) / query.len() as f64).sqrt().floor() as f32).min(16_000.0) - 255.0;
        let low = if matches!(self.codes, Row::U8(_)) { 0.0 } else { -128.0 };
        let error = round_words(&self.scratch, (low - beyond, low + 255.0 + beyond), &mut self.words);
        self.set_position_error(error);
    }

    #[inline]
    fn set_position_error(&mut self, error: f64) {
        self.unit = self.grid.step * self.grid.step * if self.metric == Metric::Cosine { 0.5 } else { 1.0 };
        self.error = self.grid.error + error;
        self.noise = (NOISE * self.error).powi(2) as f32;
    }

    fn quantise_direction(&mut self) {
        let query = self.exact.values();
        let dim = query.len() as f64;
        let most = (f64::from(i32::MAX) / 255.0 / dim).floor().min(16_000.0);
        let largest = query.iter().fold(0f64, |largest, x| largest.max(x.abs()));
        let scale = if largest > 0.0 { most / largest } else { 1.0 };
        self.scratch.iter_mut().zip(query).for_each(|(out, &x)| *out = (x * scale) as f32);
        let error = round_words(&self.scratch, (-most as f32, most as f32), &mut self.words);
        let (mut shift, mut magnitude) = (0.0, 0.0);
        for (&x, offset) in query.iter().zip(self.offsets) {
            shift -= x * offset;
            magnitude += (x * offset).abs();
        }
        (self.shift, self.unit, self.noise) = (shift, self.grid.step / scale, f32::NEG_INFINITY);
        let length = kernels::squared_length(query).sqrt() * scale;
        // The point's error times the query's length, the reverse, and the rounding of the f64 sums.
        self.error = self.grid.error * length
            + error * 255.0 * dim.sqrt()
            + 4.0 * dim * f64::EPSILON * magnitude / self.unit;
    }

    #[inline]
    fn is_clipped(&self, node: u32) -> bool {
        self.clipped.get(node as usize / 64).is_some_and(|word| word >> (node % 64) & 1 == 1)
    }

    /// The key of a distance.
    pub(crate) fn key(&self, distance: f64) -> f64 {
        let plain = if self.metric == Metric::Euclidean { distance * distance } else { distance };
        (plain - self.shift) / self.unit
    }

    /// The distance that a key stands for.
    #[inline]
    pub(crate) fn distance(&self, key: f32) -> f64 {
        let plain = self.shift + self.unit * f64::from(key);
        if self.metric == Metric::Euclidean { plain.sqrt() } else { plain }
    }

    pub(crate) fn reach(&self, radius: f64) -> Reach {
        let key = match self.metric {
            Metric::Ip => self.key(radius) + self.error,
            Metric::Cosine => {
                (self.key(radius + 8.0 * self.words.len() as f64 * f64::EPSILON).sqrt() + self.error).powi(2)
            }
            _ => (self.key(radius).sqrt() + self.error).powi(2),
        };
        Reach { radius, key: (key as f32).next_up() }
    }

    #[inline]
    pub(crate) fn prefetch(&self, nodes: &[u32]) {
        self.codes_of(nodes).for_each(kernels::prefetch);
    }

    /// For the neighbours of nodes in a graph, few of which are in cache.
    #[inline]
    pub(crate) fn prefetch_scattered(&self, nodes: &[u32]) {
        self.codes_of(nodes).for_each(kernels::prefetch_scattered);
    }

    #[inline]
    fn codes_of(&self, nodes: &[u32]) -> impl Iterator<Item = &'a [u8]> {
        let (codes, stride) = (self.codes.bytes(), self.words.len());
        nodes.iter().map(move |&node| &codes[node as usize * stride..][..stride])
    }

    /// Appends each of `nodes` with its key.
    #[inline]
    pub(crate) fn estimate(&mut self, nodes: &[u32], out: &mut Vec<Neighbor>) {
        if self.sums.len() < nodes.len() {
            self.sums.resize(nodes.len(), 0);
        }
        let sums = &mut self.sums[..nodes.len()];
        let sum = if self.metric == Metric::Ip { Sum::Products } else { Sum::SquaredDifferences };
        match self.codes {
            Row::U8(codes) => self.kernels.byte_sums(sum, &self.words, codes, nodes, sums),
            codes => self.kernels.byte_sums::<i8>(sum, &self.words, cast_slice(codes.bytes()), nodes, sums),
        }
        let (first, pairs) = (out.len(), sums.iter().zip(nodes));
        let mut noisy = !self.clipped.is_empty();
        if sum == Sum::SquaredDifferences {
            out.extend(pairs.map(|(&sum, &node)| {
                noisy |= (sum as u32 as f32) < self.noise;
                Neighbor::new(sum as u32 as f32, node)
            }));
        } else if self.error == 0.0 && self.store.element == Element::U8 {
            out.extend(pairs.map(|(&sum, &node)| Neighbor::new(-(sum as u32 as f32), node)));
        } else {
            out.extend(pairs.map(|(&sum, &node)| Neighbor::new(-(sum as f32), node)));
        }
        if noisy {
            self.refine(&mut out[first..]);
        }
    }

    fn refine(&mut self, estimates: &mut [Neighbor]) {
        for estimate in estimates {
            if (self.metric != Metric::Ip && estimate.distance() < self.noise)
                || self.is_clipped(estimate.id())
            {
                if let Some(node) = self.pending.take() {
                    self.exact.set(self.store.row(node));
                }
                self.full_distances += 1;
                let (low, _) = self.exact.bounds(self.store.row(estimate.id()));
                let low = match self.metric {
                    Metric::Ip => low,
                    // A vector of zeros ranks with the opposite direction.
                    Metric::Cosine if low.is_nan() => 2.0,
                    _ => low.max(0.0),
                };
                *estimate = Neighbor::new(self.key(low) as f32, estimate.id());
            }
        }
    }

    /// Starts loading the full vector of `node`, if [`confirm`](Self::confirm) will read it.
    #[inline]
    pub(crate) fn prefetch_full(&self, node: u32) {
        if self.is_lossy() {
            self.store.prefetch(node);
        }
    }

    /// Whether [`confirm`](Self::confirm) reads the full vector.
    fn is_lossy(&self) -> bool {
        self.error > 0.0 || !self.offsets.is_empty()
    }

    /// Appends the matches among `estimates`, with their exact distances.
    #[inline]
    pub(crate) fn confirm_all(&mut self, estimates: &[Neighbor], reach: Reach, matches: &mut Vec<Neighbor>) {
        // Squared distances between bytes are their own keys, and need no second look.
        let are_exact = !self.is_lossy() && self.metric == Metric::SqEuclidean && reach.key < EXACT_INTEGERS;
        let (first, most) = (matches.len(), if are_exact { reach.radius.floor() as f32 } else { reach.key });
        matches.extend_from_slice(estimates);
        let mut end = first;
        for &estimate in estimates {
            matches[end] = estimate;
            end += usize::from(estimate.distance() <= most);
        }
        if are_exact {
            return matches.truncate(end);
        }
        let mut kept = first;
        for place in first..end {
            if let Some(ahead) = matches[..end].get(place + 1) {
                self.prefetch_full(ahead.id());
            }
            if let Some(found) = self.confirm(matches[place], reach) {
                matches[kept] = found;
                kept += 1;
            }
        }
        matches.truncate(kept);
    }

    /// The node with its exact distance, if it is a match.
    #[inline]
    pub(crate) fn confirm(&mut self, estimate: Neighbor, reach: Reach) -> Option<Neighbor> {
        if estimate.distance() > reach.key {
            return None;
        }
        let distance = if !self.is_lossy() && estimate.distance().abs() < EXACT_INTEGERS {
            let distance = self.distance(estimate.distance());
            (distance <= reach.radius).then_some(distance as f32)
        } else {
            self.full_distances += 1;
            self.exact.within(self.store.row(estimate.id()), reach.radius)
        };
        distance.map(|distance| Neighbor::new(distance, estimate.id()))
    }
}
