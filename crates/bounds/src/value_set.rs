//! A set of one column's values, as ranges.

use pcube_model::{CompareOp, Value};

use crate::{Span, Verdict};

/// A place between values: just before one, or just after it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cut {
    /// The value that it touches.
    pub value: Value,
    /// Whether that value lies below it.
    pub after: bool,
}

impl Cut {
    #[inline(always)]
    fn is_below(&self, value: &Value) -> bool {
        match (&self.value, value) {
            // Envelopes test thousands of integers for each query.
            (Value::Int(ours), Value::Int(int)) => (ours < int) | (ours == int) & !self.after,
            _ => self.value.cmp(value).then(self.after.cmp(&false)).is_le(),
        }
    }
}

/// The values that pass a test. Going upward, each cut turns passing into failing or back.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ValueSet {
    /// Whether values below the first cut pass.
    pub starts_inside: bool,
    /// In strictly rising order.
    pub cuts: Vec<Cut>,
    /// Whether NULL passes.
    pub null: bool,
}

fn around(value: &Value) -> [Cut; 2] {
    [false, true].map(|after| Cut { value: value.clone(), after })
}

/// The least string that is greater than all that start with `prefix`.
pub(crate) fn text_above(prefix: &str) -> Option<String> {
    let mut above = prefix.trim_end_matches(char::MAX).to_owned();
    let last = above.pop()?;
    above.push((last..=char::MAX).nth(1)?);
    Some(above)
}

impl ValueSet {
    /// The values `x` for which `x op value` holds.
    pub(crate) fn comparing(op: CompareOp, value: &Value) -> Self {
        let [before, after] = around(value);
        let (starts_inside, cuts) = match op {
            CompareOp::Eq => (false, vec![before, after]),
            CompareOp::Ne => (true, vec![before, after]),
            CompareOp::Lt => (true, vec![before]),
            CompareOp::Le => (true, vec![after]),
            CompareOp::Gt => (false, vec![after]),
            CompareOp::Ge => (false, vec![before]),
        };
        Self { starts_inside, cuts, null: false }
    }

    /// Just `values`, which are sorted and distinct.
    pub(crate) fn among(values: &[Value]) -> Self {
        Self { cuts: values.iter().flat_map(around).collect(), ..Self::default() }
    }

    /// The texts that start with `prefix`.
    pub(crate) fn starting_with(prefix: &str) -> Self {
        let ends = [Some(prefix.to_owned()), text_above(prefix)].into_iter().flatten();
        let cuts = ends.map(|end| Cut { value: end.as_str().into(), after: false }).collect();
        Self { cuts, ..Self::default() }
    }

    /// The values, NULL aside, that are not in the set.
    pub(crate) fn others(self) -> Self {
        Self { starts_inside: !self.starts_inside, cuts: self.cuts, null: false }
    }

    /// The values for which `keep` holds of being in this set and being in the other.
    pub(crate) fn combine(&self, other: &Self, keep: fn(bool, bool) -> bool) -> Self {
        let mut places: Vec<&Cut> = self.cuts.iter().chain(&other.cuts).collect();
        places.sort();
        places.dedup();
        let starts_inside = keep(self.starts_inside, other.starts_inside);
        let (mut inside, mut cuts) = (starts_inside, Vec::new());
        for place in places {
            let above = |set: &Self| set.inside_after(set.cuts.partition_point(|cut| cut <= place));
            if keep(above(self), above(other)) != inside {
                inside = !inside;
                cuts.push(place.clone());
            }
        }
        Self { starts_inside, cuts, null: keep(self.null, other.null) }
    }

    fn inside_after(&self, cuts: usize) -> bool {
        self.starts_inside != (cuts % 2 == 1)
    }

    #[inline(always)]
    fn cuts_below(&self, value: &Value) -> usize {
        match &self.cuts[..] {
            [only] => usize::from(only.is_below(value)),
            [first, second] => {
                usize::from(first.is_below(value)) + usize::from(second.is_below(value))
            }
            cuts => cuts.partition_point(|cut| cut.is_below(value)),
        }
    }

    /// Whether the values from `lo` to `hi` pass.
    #[inline(always)]
    pub(crate) fn judge_range(&self, lo: Option<&Value>, hi: Option<&Value>) -> Verdict {
        let first = if let Some(lo) = lo { self.cuts_below(lo) } else { 0 };
        let last = if let Some(hi) = hi { self.cuts_below(hi) } else { self.cuts.len() };
        let inside = self.inside_after(first);
        Verdict::of(inside || first != last, !inside || first != last)
    }

    /// Whether all that `span` allows passes.
    pub fn judge(&self, span: &Span) -> Verdict {
        let values = self.judge_range(span.lo.as_ref(), span.hi.as_ref());
        Verdict::of(
            (span.value && values != Verdict::None) || (span.null && self.null),
            (span.value && values != Verdict::All) || (span.null && !self.null),
        )
    }
}
