//! Z-order keys from quantile ranks.
//!
//! Interleaving the values' own bits would split skewed data unevenly. Instead each dimension's
//! ranks are halved by weight, again and again, and a rank's bits are its path through the halves.
//! Every bit then cuts its rows about evenly, and a dimension with few values takes few bits.

/// The most bits that one dimension adds to a key.
const MAX_DEPTH: u32 = 24;

/// Each rank's share of a key, for each dimension: a row's key is the OR of its ranks' entries.
pub(crate) struct Interleaving {
    pub parts: Vec<Vec<u64>>,
    /// How many of a key's top bits are in use.
    pub bits: u32,
}

/// Interleaves dimensions, given the rows in each of their ranks, into at most `limit` bits.
pub(crate) fn interleave(weights: &[Vec<u64>], limit: u32) -> Interleaving {
    let halved: Vec<(Vec<u32>, u32)> = weights
        .iter()
        .map(|weights| {
            let mut paths = vec![0; weights.len()];
            let depth = halve(weights, &mut paths, 0);
            (paths, depth)
        })
        .collect();
    let mut parts: Vec<Vec<u64>> = weights.iter().map(|ranks| vec![0; ranks.len()]).collect();
    let mut bits = 0;
    for level in 0..MAX_DEPTH {
        for ((paths, depth), parts) in halved.iter().zip(&mut parts) {
            if level < *depth && bits < limit {
                bits += 1;
                let bit = |path: u32| u64::from(path >> level & 1) << (64 - bits);
                parts.iter_mut().zip(paths).for_each(|(part, &path)| *part |= bit(path));
            }
        }
    }
    Interleaving { parts, bits }
}

/// Sets bit `level` in the paths of the upper half, and goes on in both. Returns the depth reached.
fn halve(weights: &[u64], paths: &mut [u32], level: u32) -> u32 {
    if level == MAX_DEPTH || weights.iter().filter(|&&weight| weight > 0).nth(1).is_none() {
        return level;
    }
    let total: u64 = weights.iter().sum();
    let below = weights.iter().scan(0, |sum, weight| {
        *sum += weight;
        Some(*sum)
    });
    let evenest =
        (1..weights.len()).zip(below).min_by_key(|(_, below)| (2 * below).abs_diff(total));
    let middle = evenest.map_or(1, |(middle, _)| middle);
    let (lower, upper) = paths.split_at_mut(middle);
    upper.iter_mut().for_each(|path| *path |= 1 << level);
    halve(&weights[..middle], lower, level + 1).max(halve(&weights[middle..], upper, level + 1))
}

/// The values at which each quantile but the first starts, from a sorted sample. Where there are no
/// more distinct values than quantiles, each gets its own.
pub(crate) fn quantile_starts<T: PartialEq + Clone>(sorted: &[T], quantiles: usize) -> Vec<T> {
    let distinct: Vec<&T> = sorted.chunk_by(T::eq).map(|run| &run[0]).take(quantiles + 1).collect();
    let mut starts: Vec<T> = match distinct.len() <= quantiles {
        true => distinct.into_iter().cloned().collect(),
        false => (0..quantiles).map(|at| sorted[at * sorted.len() / quantiles].clone()).collect(),
    };
    starts.dedup();
    starts.into_iter().skip(1).collect()
}

/// About `wanted` of `rows` rows, spread evenly but at irregular gaps, so that periodic data cannot
/// bias the sample.
pub(crate) fn sample_rows(rows: usize, wanted: usize) -> Vec<u32> {
    let stride = rows.div_ceil(wanted.max(1)).max(1);
    let jittered =
        |start: usize| start + (mix(start as u64) % stride.min(rows - start) as u64) as usize;
    (0..rows).step_by(stride).map(|start| jittered(start) as u32).collect()
}

/// Scrambles a word. Routing keys depend on it, so it can never change.
#[inline]
pub(crate) fn mix(word: u64) -> u64 {
    let product = u128::from(word ^ 0x243F_6A88_85A3_08D3) * 0x9E37_79B9_7F4A_7C15;
    ((product >> 64) as u64 ^ product as u64).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}
