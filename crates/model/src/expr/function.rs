//! The scalar functions.

use serde::{Deserialize, Serialize};

use crate::{
    Interval,
    calendar::{DatePart, TimeUnit},
    decimal::Rounding,
};

/// A function that is NULL if any argument is. Logs hold these by position, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Function {
    /// `-number`
    Negate,
    /// The number without its sign.
    Abs,
    /// -1, 0 or 1.
    Sign,
    /// The number rounded down.
    Floor,
    /// The number rounded up.
    Ceil,
    /// The number rounded to so many places. Halves go away from zero; a double's go to even.
    Round(i8),
    /// The number rounded towards zero, to so many places.
    Trunc(i8),
    /// A double's square root.
    Sqrt,
    /// A double's cube root.
    Cbrt,
    /// e to the power of a double.
    Exp,
    /// A double's natural logarithm.
    Ln,
    /// A double's logarithm to base 2.
    Log2,
    /// A double's logarithm to base 10.
    Log10,
    /// One double to the power of another.
    Power,
    /// `(number, from, to, count)`: which of `count` equal buckets holds the number, from 1.
    WidthBucket,
    /// The start of the unit that holds a timestamp.
    DateTrunc(TimeUnit),
    /// A part of a timestamp.
    Extract(DatePart),
    /// The number of the unit that holds a timestamp, counted from a fixed one.
    UnitNumber(TimeUnit),
    /// The start of the bin that holds a timestamp.
    DateBin {
        /// The width of a bin, which is positive.
        stride_micros: i64,
        /// Where one of the bins starts.
        origin_micros: i64,
    },
    /// A timestamp plus an interval.
    Shift(Interval),
    /// The timestamp that is so many seconds, given to six places, after 1970 began.
    FromEpoch,
    /// The text in lower case.
    Lower,
    /// The text in upper case.
    Upper,
    /// How many characters the text has.
    Length,
    /// `(text, start [, count])`, counting characters from 1.
    Substring,
    /// `(text, count)`: the first characters or, for a negative count, all but the last.
    Left,
    /// `(text, count)`: the last characters or, for a negative count, all but the first.
    Right,
    /// `(text, characters)`: the text without those characters at its ends.
    Trim {
        /// Whether to trim the start.
        leading: bool,
        /// Whether to trim the end.
        trailing: bool,
    },
    /// Two texts, joined.
    Concat,
    /// `(text, from, to)`
    Replace,
    /// `(text, part)`: where the part first starts, from 1, or 0.
    Position,
    /// `(text, delimiter, n)`: the nth field, counted from the end if `n` is negative.
    SplitPart,
    /// `(mean, sum, count)`, in an exact node: the sum over the count. The first is that mean as a
    /// double, whose bounds are the tighter.
    Mean,
    /// Changes the case of the few letters that `Lower` or `Upper` leaves as they are, such as `İ`.
    FinishCase {
        /// Whether to go to upper case.
        upper: bool,
    },
    /// A double rounded to 15 significant digits, the most that it always keeps of a decimal.
    Significant,
}

/// How a function's result moves with its first argument. Bounds on the result follow from this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// It has one argument, and a greater argument never gives a lesser result.
    Rising,
    /// Rising, and a double that is never negative.
    RisingFromZero,
    /// Rising, except that the platform's result may be off in the last place.
    NearlyRising,
    /// Keeps the order of days, but not of the times within them.
    RisingByDay,
    /// Rising until this part of a timestamp starts over.
    Cyclic(DatePart),
    /// The argument with the other sign.
    Negation,
    /// The argument's distance from zero.
    Magnitude,
    /// Monotonic in base and in exponent, wherever the base keeps one sign.
    Power,
    /// Moves from 0 to one past the last bucket, as the argument goes from one limit to the other.
    Buckets,
    /// The start of a text, which keeps its order, if the second argument is in this range.
    Prefix {
        /// The least such argument.
        least: i64,
        /// The greatest.
        most: i64,
    },
    /// An integer that is never negative.
    Count,
    /// Nothing is known.
    Unknown,
}

impl Function {
    /// What is known of its results without computing them.
    #[inline]
    pub fn shape(self) -> Shape {
        match self {
            Self::Floor | Self::Ceil | Self::Round(_) | Self::Trunc(_) => Shape::Rising,
            Self::DateTrunc(_) | Self::UnitNumber(_) | Self::DateBin { .. } => Shape::Rising,
            Self::Sign | Self::FromEpoch | Self::Significant => Shape::Rising,
            Self::Sqrt => Shape::RisingFromZero,
            Self::Cbrt | Self::Exp | Self::Ln | Self::Log2 | Self::Log10 => Shape::NearlyRising,
            Self::Extract(part) if part.cycle().is_some() => Shape::Cyclic(part),
            Self::Extract(_) => Shape::Rising,
            // A month after both 30 and 31 January is 28 February, at any time of day.
            Self::Shift(interval) if interval.months != 0 => Shape::RisingByDay,
            Self::Shift(_) => Shape::Rising,
            Self::Negate => Shape::Negation,
            Self::Abs => Shape::Magnitude,
            Self::Power => Shape::Power,
            Self::WidthBucket => Shape::Buckets,
            Self::Left => Shape::Prefix { least: 0, most: i64::MAX },
            Self::Substring => Shape::Prefix { least: i64::MIN, most: 1 },
            Self::Length | Self::Position => Shape::Count,
            Self::Lower | Self::Upper | Self::FinishCase { .. } => Shape::Unknown,
            Self::Right | Self::Trim { .. } | Self::SplitPart => Shape::Unknown,
            Self::Concat | Self::Replace | Self::Mean => Shape::Unknown,
        }
    }

    /// Whether it has one argument, and a greater argument never gives a lesser result.
    pub fn is_rising(self) -> bool {
        matches!(self.shape(), Shape::Rising | Shape::RisingFromZero)
    }

    /// How a rounding function rounds, and to how many places.
    pub(crate) fn rounding(self) -> Option<(Rounding, i8)> {
        match self {
            Self::Floor => Some((Rounding::Down, 0)),
            Self::Ceil => Some((Rounding::Up, 0)),
            Self::Trunc(places) => Some((Rounding::TowardsZero, places)),
            Self::Round(places) => Some((Rounding::Nearest, places)),
            _ => None,
        }
    }
}
