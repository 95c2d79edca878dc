//! Probabilistic counting: HyperLogLog, the descendant of Flajolet and Martin's method, read with
//! Ertl's estimator, which needs no table of corrections.

/// 2^14 registers give a standard error of 0.8%, and fit the processor's first cache.
const INDEX_BITS: u32 = 14;
const REGISTERS: usize = 1 << INDEX_BITS;

/// Estimates how many distinct hashes it was given.
#[derive(Clone)]
pub(crate) struct Sketch {
    /// For each register, the most trailing zeros that a hash had, plus one.
    registers: Box<[u8; REGISTERS]>,
}

impl Default for Sketch {
    fn default() -> Self {
        Self { registers: Box::new([0; REGISTERS]) }
    }
}

impl Sketch {
    #[inline]
    pub fn add(&mut self, hash: u64) {
        let register = &mut self.registers[(hash >> (64 - INDEX_BITS)) as usize];
        let rank = (hash | 1 << (64 - INDEX_BITS)).trailing_zeros() as u8 + 1;
        *register = rank.max(*register);
    }

    pub fn count(&self) -> f64 {
        let mut with_rank = [0.0; 64];
        self.registers.iter().for_each(|&rank| with_rank[usize::from(rank)] += 1.0);
        let all = REGISTERS as f64;
        let used = with_rank[1..].iter().rev().fold(0.0, |sum, registers| (sum + registers) / 2.0);
        all * all / (2.0 * std::f64::consts::LN_2 * (used + all * sigma(with_rank[0] / all)))
    }
}

/// What stands in for the registers that are still empty, given their share.
fn sigma(mut empty: f64) -> f64 {
    if empty == 1.0 {
        return f64::INFINITY;
    }
    let (mut sum, mut weight) = (empty, 1.0);
    while empty > 0.0 {
        empty *= empty;
        sum += empty * weight;
        weight *= 2.0;
    }
    sum
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn the_count_is_close_at_every_size() {
        let (mut random, mut sketch) = (StdRng::seed_from_u64(1), Sketch::default());
        assert_eq!(sketch.count(), 0.0);
        for added in 1..=1_u32 << 19 {
            let hash = random.random();
            sketch.add(hash);
            sketch.add(hash);
            if added.is_power_of_two() {
                let error = sketch.count() / f64::from(added) - 1.0;
                assert!(error.abs() < 0.03, "off by {error} at {added}");
            }
        }
    }
}
