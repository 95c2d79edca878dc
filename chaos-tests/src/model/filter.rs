//! Conditions on rows, in SQL's three-valued logic.

use std::fmt;

use rand::{RngExt, rngs::StdRng};

use super::{Row, SIDE, TAGS};

#[derive(Clone, Debug)]
pub enum Filter {
    All,
    X(i64, i64),
    Y(i64, i64),
    Tag(&'static str),
    AmountAbove(i64),
    NoAmount,
    /// The id leaves this remainder by five, which no tree can judge.
    Fifth(i64),
    Not(Box<Filter>),
    And(Box<[Filter; 2]>),
    Or(Box<[Filter; 2]>),
}

impl Filter {
    pub fn random(random: &mut StdRng) -> Self {
        let from = random.random_range(0..SIDE) / random.random_range(1..=3);
        let to = from + random.random_range(0..SIDE / 2);
        match random.random_range(0..12) {
            0 => Self::All,
            1 | 2 => Self::X(from, to),
            3 | 4 => Self::Y(from, to),
            5 => Self::Tag(TAGS[random.random_range(0..TAGS.len())]),
            6 => Self::AmountAbove(random.random_range(-500..1000)),
            7 if random.random() => Self::NoAmount,
            7 => Self::Fifth(random.random_range(0..5)),
            8 => Self::Not(Self::random(random).into()),
            9 | 10 => Self::And([Self::random(random), Self::random(random)].into()),
            _ => Self::Or([Self::random(random), Self::random(random)].into()),
        }
    }

    pub fn matches(&self, row: &Row) -> bool {
        self.truth(row) == Some(true)
    }

    fn truth(&self, row: &Row) -> Option<bool> {
        let combine =
            |terms: &[Self; 2], decisive: bool| match terms.each_ref().map(|t| t.truth(row)) {
                truths if truths.contains(&Some(decisive)) => Some(decisive),
                [first, second] => first.and(second),
            };
        match self {
            Self::All => Some(true),
            Self::X(from, to) => Some((from..=to).contains(&&row.x)),
            Self::Y(from, to) => Some((from..=to).contains(&&row.y)),
            Self::Tag(wanted) => row.tag.map(|tag| tag == *wanted),
            Self::AmountAbove(floor) => row.amount.map(|amount| amount > *floor),
            Self::NoAmount => Some(row.amount.is_none()),
            Self::Fifth(remainder) => Some(row.id % 5 == *remainder),
            Self::Not(filter) => filter.truth(row).map(|truth| !truth),
            Self::And(terms) => combine(terms, false),
            Self::Or(terms) => combine(terms, true),
        }
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => write!(f, "TRUE"),
            Self::X(from, to) => write!(f, "x BETWEEN {from} AND {to}"),
            Self::Y(from, to) => write!(f, "y BETWEEN {from} AND {to}"),
            Self::Tag(tag) => write!(f, "tag = '{tag}'"),
            Self::AmountAbove(floor) => write!(f, "amount > {floor}"),
            Self::NoAmount => write!(f, "amount IS NULL"),
            Self::Fifth(remainder) => write!(f, "id % 5 = {remainder}"),
            Self::Not(filter) => write!(f, "NOT ({filter})"),
            Self::And(terms) => write!(f, "({} AND {})", terms[0], terms[1]),
            Self::Or(terms) => write!(f, "({} OR {})", terms[0], terms[1]),
        }
    }
}
