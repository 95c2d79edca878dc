//! What a column's values are as dates, in each order that their numbers could have.

use super::{
    Witness,
    time::{Day, Moment},
};
use crate::DateOrder::{self, DayFirst, MonthFirst, YearFirst};

const ORDERS: [DateOrder; 3] = [DayFirst, MonthFirst, YearFirst];

#[derive(Clone, Debug, Default)]
pub struct Times {
    /// For each of `ORDERS`, the first date that rules it out.
    against: [Option<Witness>; 3],
    /// For each of `ORDERS`, the first date that it reads differently from the next.
    differences: [Option<Witness>; 3],
    /// The first value that is a date in no order.
    pub misfit: Option<Witness>,
    pub count: u64,
    pub has_time: bool,
    pub has_short_year: bool,
    /// Some date is written as numbers whose order matters.
    pub has_order: bool,
}

/// What a column says of the order of day and month.
pub enum Verdict<'a> {
    Settled(DateOrder),
    /// This date reads in two ways, and no other tells which.
    Open(&'a Witness),
    /// The first date cannot have its day first, and the second cannot have its month first.
    Conflict(&'a Witness, &'a Witness),
}

impl Times {
    /// Adds a value, and says whether it is a date at all.
    pub fn add(&mut self, text: &str, line: u64) -> bool {
        let witness = || Witness::new(line, text);
        let Some(moment) = Moment::parse(text).filter(|&moment| self.weigh(moment, witness)) else {
            self.misfit.get_or_insert_with(witness);
            return false;
        };
        self.count += 1;
        self.has_time |= moment.micros.is_some();
        self.has_short_year |= moment.short_year;
        true
    }

    /// Notes which orders `moment` allows, and says whether there is any.
    fn weigh(&mut self, moment: Moment, witness: impl Fn() -> Witness) -> bool {
        let Day::Numbers(_, may_start_with_year) = moment.day else { return true };
        let mut days = ORDERS.map(|order| moment.days(order));
        if !may_start_with_year {
            days[2] = None;
        }
        if days == [None; 3] {
            return false;
        }
        self.has_order = true;
        for index in 0..ORDERS.len() {
            if days[index].is_none() {
                self.against[index].get_or_insert_with(&witness);
            } else if days[index] != days[(index + 1) % ORDERS.len()] {
                self.differences[index].get_or_insert_with(&witness);
            }
        }
        true
    }

    pub fn verdict(&self) -> Verdict<'_> {
        let is_possible = |index: usize| self.against[index % ORDERS.len()].is_none();
        let mut contested =
            (0..ORDERS.len()).filter(|&index| is_possible(index) && is_possible(index + 1));
        if let Some(witness) = contested.find_map(|index| self.differences[index].as_ref()) {
            return Verdict::Open(witness);
        }
        match &self.against {
            [None, _, _] => Verdict::Settled(DayFirst),
            [_, None, _] => Verdict::Settled(MonthFirst),
            [_, _, None] => Verdict::Settled(YearFirst),
            [Some(not_day), Some(not_month), _] => Verdict::Conflict(not_day, not_month),
        }
    }
}
