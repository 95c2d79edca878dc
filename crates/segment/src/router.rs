//! A table's routing key: which part of the key space a row belongs to.

use pcube_format::stored;
use pcube_model::{Batch, Column, Layout, Value, Values, float_ordinal};

use crate::zorder::{interleave, mix, quantile_starts};

/// The most bits that the ranks take; the rest of a key is a hash.
const RANK_BITS: u32 = 24;

/// A fixed function from a row's dimensions to a key: their interleaved quantile ranks, frozen from
/// a sample, and then a hash, so that a crowded range can still be cut.
#[derive(Clone, Debug, PartialEq)]
pub struct Router {
    dimensions: Vec<Ranks>,
    rank_bits: u32,
}

stored!(struct Router { dimensions, rank_bits });

#[derive(Clone, Debug, PartialEq)]
struct Ranks {
    column: usize,
    starts: Starts,
    /// Each rank's bits of the key, NULL's last, shifted down to [`RANK_BITS`].
    parts: Vec<u32>,
}

stored!(struct Ranks { column, starts, parts });

/// The value at which each rank but the first starts.
#[derive(Clone, Debug, PartialEq)]
enum Starts {
    Ordinals(Vec<i128>),
    Texts(Vec<String>),
}

stored!(
    enum Starts {
        Ordinals(x),
        Texts(x),
    }
);

impl Router {
    /// A router that spreads rows like those in `sample` evenly.
    pub fn from_sample(layout: &Layout, sample: &Batch) -> Self {
        let columns = if layout.dimensions.is_empty() { &[0][..] } else { &layout.dimensions };
        let quantiles = 1 << (RANK_BITS as usize).div_ceil(columns.len()).clamp(5, 10);
        let starts = columns.iter().map(|&column| Starts::new(&sample.columns[column], quantiles));
        let starts: Vec<Starts> = starts.collect();
        let weights = columns.iter().zip(&starts).map(|(&column, starts)| {
            let mut weights = vec![0; starts.len() + 2];
            starts.visit(&sample.columns[column], |_, rank, _| weights[rank] += 1);
            weights
        });
        let interleaving = interleave(&weights.collect::<Vec<_>>(), RANK_BITS);
        let ranks = |((&column, starts), parts): ((&usize, Starts), Vec<u64>)| Ranks {
            column,
            starts,
            parts: parts.into_iter().map(|part| (part >> (64 - RANK_BITS)) as u32).collect(),
        };
        let dimensions = columns.iter().zip(starts).zip(interleaving.parts).map(ranks).collect();
        Self { dimensions, rank_bits: interleaving.bits }
    }

    /// Each row's key.
    pub fn keys(&self, batch: &Batch) -> Vec<u64> {
        let mut keys = vec![(0_u32, 0_u64); batch.rows()];
        for Ranks { column, starts, parts } in &self.dimensions {
            starts.visit(&batch.columns[*column], |row, rank, word| {
                let (bits, hash) = keys[row];
                keys[row] = (bits | parts[rank], mix(hash ^ word));
            });
        }
        let key = |(bits, hash)| u64::from(bits) << (64 - RANK_BITS) | hash >> self.rank_bits;
        keys.into_iter().map(key).collect()
    }

    /// The keys at which to cut `keys` into `parts` ranges of about equal size. Cuts fall on round
    /// keys where that costs little balance, as ranges between round keys have the smallest boxes.
    pub fn cuts(mut keys: Vec<u64>, parts: usize) -> Vec<u64> {
        keys.sort_unstable();
        let leeway = (keys.len() / (6 * parts.max(1))).max(1);
        let roundest = |part: usize| {
            let at = part * keys.len() / parts;
            let (below, above) = (*keys.get(at.checked_sub(leeway)?)?, *keys.get(at + leeway - 1)?);
            (below ^ above).checked_ilog2().map(|bit| above >> bit << bit)
        };
        let mut cuts: Vec<u64> = (1..parts).filter_map(roundest).collect();
        cuts.dedup();
        // Too few distinct keys to go by: fill up with even cuts of the whole key space.
        let mut even = (1..parts as u64).map(|part| part * (u64::MAX / parts as u64));
        while cuts.len() + 1 < parts
            && let Some(cut) = even.next()
        {
            if let Err(at) = cuts.binary_search(&cut) {
                cuts.insert(at, cut);
            }
        }
        cuts
    }
}

impl Starts {
    fn new(sample: &Column, quantiles: usize) -> Self {
        const MAX_TEXT_BYTES: usize = 64;
        let values = (0..sample.len()).map(|row| sample.value(row));
        let mut values: Vec<Value> = values.filter(|value| !value.is_null()).collect();
        values.sort_unstable();
        let starts = quantile_starts(&values, quantiles).into_iter();
        let short = |value: Value| match value {
            Value::Text(text) => Some(text[..text.floor_char_boundary(MAX_TEXT_BYTES)].to_owned()),
            _ => None,
        };
        match sample.values {
            Values::Text { .. } => Self::Texts(starts.filter_map(short).collect()),
            _ => Self::Ordinals(starts.filter_map(|value| value.ordinal()).collect()),
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Ordinals(starts) => starts.len(),
            Self::Texts(starts) => starts.len(),
        }
    }

    /// Calls `visit` with each row, its rank, and a word to hash for it.
    #[inline]
    fn visit(&self, column: &Column, visit: impl FnMut(usize, usize, u64)) {
        let (ordinals, texts) = match self {
            Self::Ordinals(starts) => (&starts[..], &[][..]),
            Self::Texts(starts) => (&[][..], &starts[..]),
        };
        let of_ordinal =
            |ordinal: i128| (ordinals.partition_point(|&start| start <= ordinal), ordinal as u64);
        let of_text = |text: &str| {
            let rank = texts.partition_point(|start| start.as_str() <= text);
            (rank, crc32fast::hash(text.as_bytes()).into())
        };
        let rows = Rows { column, null: (self.len() + 1, 0) };
        match &column.values {
            // Comparing 64 bits takes no branch, which makes this several times quicker.
            Values::Int(ints) if ints.len() > ordinals.len() => {
                let below = ordinals.partition_point(|&start| start < i128::from(i64::MIN));
                let narrow: Vec<i64> =
                    ordinals.iter().filter_map(|&start| start.try_into().ok()).collect();
                let rank = |int: i64| below + narrow.partition_point(|&start| start <= int);
                rows.each(ints, |int| (rank(int), int as u64), visit);
            }
            Values::Int(ints) => rows.each(ints, |int| of_ordinal(int.into()), visit),
            Values::Wide(ints) => rows.each(ints, of_ordinal, visit),
            Values::Float(floats) => {
                rows.each(floats, |float| of_ordinal(float_ordinal(float).into()), visit)
            }
            Values::Text { codes, dictionary } if dictionary.len() < codes.len() => {
                let entries: Vec<_> = dictionary.iter().map(of_text).collect();
                rows.each(codes, |code| entries[code as usize], visit);
            }
            Values::Text { codes, dictionary } => {
                rows.each(codes, |code| of_text(dictionary.get(code as usize)), visit);
            }
        }
    }
}

struct Rows<'a> {
    column: &'a Column,
    /// The rank and word of NULL.
    null: (usize, u64),
}

impl Rows<'_> {
    #[inline]
    fn each<T: Copy>(
        &self,
        slots: &[T],
        place: impl Fn(T) -> (usize, u64),
        mut visit: impl FnMut(usize, usize, u64),
    ) {
        for (row, &slot) in slots.iter().enumerate() {
            let (rank, word) = if self.column.is_null(row) { self.null } else { place(slot) };
            visit(row, rank, word);
        }
    }
}
