//! Sorts long lists of matches by their digits, which has no branch to mispredict.

use crate::Neighbor;

/// Below this length, setting up the counts costs more than it saves.
const LONG: usize = 384;

const DIGIT_BITS: u32 = 10;
const DIGITS: usize = 1 << DIGIT_BITS;

/// Sorts `list`, with `spare` as working memory.
#[inline]
pub fn sort_neighbors(list: &mut [Neighbor], spare: &mut Vec<Neighbor>) {
    if list.len() < LONG || u32::try_from(list.len()).is_err() {
        list.sort_unstable();
    } else {
        sort_by_digits(list, spare);
    }
}

fn sort_by_digits(list: &mut [Neighbor], spare: &mut Vec<Neighbor>) {
    if spare.len() < list.len() {
        spare.resize(list.len(), Neighbor::default());
    }
    // Bits that all share need no pass, such as the high bits of ids and the low bits of whole distances.
    let mut varying = list.iter().fold(0, |varying, entry| varying | (entry.0 ^ list[0].0));
    let (mut to, mut from, mut in_spare) = (&mut spare[..list.len()], list, false);
    while varying != 0 {
        let shift = varying.trailing_zeros();
        varying &= !((DIGITS as u64 - 1) << shift);
        let digit = |entry: &Neighbor| (entry.0 >> shift) as usize % DIGITS;
        let (mut places, mut total) = ([0u32; DIGITS], 0);
        from.iter().for_each(|entry| places[digit(entry)] += 1);
        for place in &mut places {
            (*place, total) = (total, total + *place);
        }
        for entry in from.iter() {
            let place = &mut places[digit(entry)];
            to[*place as usize] = *entry;
            *place += 1;
        }
        (from, to, in_spare) = (to, from, !in_spare);
    }
    if in_spare {
        to.copy_from_slice(from);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_standard_sort() {
        let (mut rng, mut spare) = (fastrand::Rng::with_seed(1), Vec::new());
        for round in 0..200 {
            let (most_id, spread) = (u32::MAX >> rng.u32(..32), 10f32.powi(rng.i32(-3..9)));
            let distance = |x: f32| [x, x.abs().floor(), 0.0][round % 3];
            let mut list: Vec<_> = (0..rng.usize(..5 * LONG))
                .map(|_| Neighbor::new(distance(spread * (rng.f32() - 0.3)), rng.u32(..=most_id)))
                .collect();
            let mut expected = list.clone();
            expected.sort();
            sort_neighbors(&mut list, &mut spare);
            assert_eq!(list, expected);
        }
    }
}
