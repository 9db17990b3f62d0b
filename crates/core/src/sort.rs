//! Sorts long lists of matches by their leading digits, which has no branch to mispredict.

use crate::{Neighbor, kernels};

/// Below this length, setting up the counts costs more than it saves.
const LONG: usize = 96;

/// The two digits have about this many bits more than the length of the list, so few entries share both.
const SPARE_BITS: u32 = 8;

/// Sorts `list`, with `spare` as working memory.
#[inline]
pub fn sort_neighbors(list: &mut [Neighbor], spare: &mut Vec<Neighbor>) {
    if list.len() < LONG || u32::try_from(list.len()).is_err() {
        return list.sort_unstable();
    }
    match (list.len().ilog2() + SPARE_BITS) / 2 {
        ..=7 => sort_by_digits::<128>(list, spare),
        8..=9 => sort_by_digits::<512>(list, spare),
        _ => sort_by_digits::<2048>(list, spare),
    }
}

fn sort_by_digits<const DIGITS: usize>(list: &mut [Neighbor], spare: &mut Vec<Neighbor>) {
    if spare.len() < 2 * list.len() {
        spare.resize(2 * list.len(), Neighbor::default());
    }
    let (kernels, (spare, keys)) = (kernels::active(), spare[..2 * list.len()].split_at_mut(list.len()));
    let (varying, least, most) = kernels.vectorised(
        #[inline(always)]
        || {
            let (mut varying, mut least, mut most) = (0, u32::MAX, 0);
            for entry in list.iter() {
                let distance = (entry.0 >> 32) as u32;
                (varying, least, most) =
                    (varying | (entry.0 ^ list[0].0), least.min(distance), most.max(distance));
            }
            (varying, u64::from(least) << 32, u64::from(most) << 32)
        },
    );
    // Bits that all share are left out, such as the low bits of whole distances and the high bits of ids.
    let (id_bits, shared) =
        (32 - (varying as u32).leading_zeros(), (varying >> 32 | 1 << 31).trailing_zeros());
    let ids = (1 << id_bits) - 1;
    let squeezed = |bits: u64| ((bits >> 32) - (least >> 32)) >> shared << id_bits | bits & ids;
    let shift = (64 - (squeezed(most) | ids).leading_zeros()).saturating_sub(2 * DIGITS.ilog2());
    let key = |entry: &Neighbor| (squeezed(entry.0) >> shift) as usize % (DIGITS * DIGITS);

    kernels.vectorised(
        #[inline(always)]
        || keys.iter_mut().zip(&*list).for_each(|(out, entry)| out.0 = key(entry) as u64),
    );
    let keys = keys.iter().map(|key| key.0 as usize % (DIGITS * DIGITS));
    let mut places = [[0u32; DIGITS]; 2];
    for key in keys.clone() {
        places[0][key % DIGITS] += 1;
        places[1][key / DIGITS] += 1;
    }
    for places in &mut places {
        let mut total = 0;
        places.iter_mut().for_each(|place| (*place, total) = (total, total + *place));
    }
    scatter(list.iter().zip(keys.map(|key| key % DIGITS)), spare, &mut places[0]);
    scatter(spare.iter().map(|entry| (entry, key(entry) / DIGITS)), list, &mut places[1]);

    // Only entries with the same key can still be out of order.
    let mut at = 1;
    while let Some(skipped) =
        list.get(at - 1..).and_then(|rest| rest.windows(2).position(|pair| pair[0] > pair[1]))
    {
        at += skipped;
        let tie = key(&list[at]);
        let first = at - list[..at].iter().rev().take_while(|entry| key(entry) == tie).count();
        at += list[at..].iter().take_while(|entry| key(entry) == tie).count();
        list[first..at].sort_unstable();
    }
}

#[inline]
fn scatter<'a>(
    with_digits: impl Iterator<Item = (&'a Neighbor, usize)>,
    to: &mut [Neighbor],
    places: &mut [u32],
) {
    for (entry, digit) in with_digits {
        let place = &mut places[digit];
        to[*place as usize] = *entry;
        *place += 1;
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
            let mut list: Vec<_> = (0..rng.usize(..LONG << (round % 8)))
                .map(|_| Neighbor::new(distance(spread * (rng.f32() - 0.3)), rng.u32(..=most_id)))
                .collect();
            let mut expected = list.clone();
            expected.sort();
            sort_neighbors(&mut list, &mut spare);
            assert_eq!(list, expected);
        }
    }
}
