//! Hamming distances between *hashes*: rows of packed bits, padded with zeros to whole words of 64.

use super::dispatch::active;

/// Appends the words of one hash.
#[inline]
pub fn pack_words(bytes: &[u8], words: &mut Vec<u64>) {
    words.extend(bytes.chunks(8).map(|some| {
        let mut word = [0; 8];
        word[..some.len()].copy_from_slice(some);
        u64::from_ne_bytes(word)
    }));
}

/// Between two hashes that are not padded.
#[inline]
pub fn differing_bits(a: &[u8], b: &[u8]) -> u32 {
    let ((a, rest_of_a), (b, rest_of_b)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let words = a.iter().zip(b).map(|(&a, &b)| (u64::from_ne_bytes(a) ^ u64::from_ne_bytes(b)).count_ones());
    words.chain(rest_of_a.iter().zip(rest_of_b).map(|(a, b)| (a ^ b).count_ones())).sum()
}

/// Gives `near` each of the `listed` hashes that differs from `query` in at most `most` bits, with that number. It
/// returns the `most` to go on with.
#[inline]
pub fn near_hashes(
    hashes: &[u64],
    listed: impl Iterator<Item = u32>,
    (query, most): (&[u64], u32),
    near: impl FnMut(u32, u32) -> u32,
) {
    #[inline(always)]
    fn each(
        hashes: &[u64],
        listed: impl Iterator<Item = u32>,
        query: &[u64],
        mut most: u32,
        mut near: impl FnMut(u32, u32) -> u32,
    ) {
        for place in listed {
            let hash = &hashes[place as usize * query.len()..][..query.len()];
            let bits = hash.iter().zip(query).map(|(a, b)| (a ^ b).count_ones()).sum();
            if bits <= most {
                most = near(place, bits);
            }
        }
    }
    // A loop over so few words costs as much as its work, unless their number is a constant.
    active().vectorised(
        #[inline(always)]
        || match *query {
            [a] => each(hashes, listed, &[a], most, near),
            [a, b] => each(hashes, listed, &[a, b], most, near),
            [a, b, c, d] => each(hashes, listed, &[a, b, c, d], most, near),
            _ => each(hashes, listed, query, most, near),
        },
    );
}
