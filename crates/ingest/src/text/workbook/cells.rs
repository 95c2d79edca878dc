//! What one cell holds.

use std::sync::LazyLock;

use calamine::{DataRef, XlsxFormulaMetadata as Formula};
use regex::Regex;

use crate::values::Kind;

/// A cell as text. Text may still be a number or a date: people often store those so.
pub fn spelled(value: &DataRef) -> Option<(Kind, String)> {
    Some(match value {
        DataRef::Empty => return None,
        DataRef::Int(int) => (Kind::Number, int.to_string()),
        DataRef::Float(float) => (Kind::Number, as_excel_shows(*float)),
        DataRef::Bool(truth) => (Kind::Bare, truth.to_string()),
        DataRef::SharedString(text) => (Kind::Bare, (*text).to_owned()),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            (Kind::Bare, text.clone())
        }
        DataRef::Error(error) => (Kind::Bare, error.to_string()),
        DataRef::DateTime(moment)
            if moment.is_duration() || (0.0..1.0).contains(&moment.as_f64()) =>
        {
            (Kind::Bare, clock(moment.as_f64()))
        }
        // Excel's calendar runs to the year 9999.
        DataRef::DateTime(moment) if !(0.0..2_958_466.0).contains(&moment.as_f64()) => {
            (Kind::Number, moment.as_f64().to_string())
        }
        DataRef::DateTime(moment) => {
            let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
            let mut text = format!("{year:04}-{month:02}-{day:02}");
            if (hour, minute, second, milli) != (0, 0, 0, 0) {
                text += &format!(" {hour:02}:{minute:02}:{second:02}.{milli:03}");
            }
            (Kind::Bare, text)
        }
    })
}

/// Excel works to 15 digits: what it shows as 0.3, it may store as 0.30000000000000004.
fn as_excel_shows(float: f64) -> String {
    let shown = format!("{float:.14e}").parse().unwrap_or(float);
    let is_noise =
        float.fract() != 0.0 && format!("{shown:e}").len() + 4 < format!("{float:e}").len();
    let float = if is_noise { shown } else { float };
    if float == 0.0 || (1e-7..1e18).contains(&float.abs()) {
        float.to_string()
    } else {
        format!("{float:e}")
    }
}

/// `17:05:00`, with milliseconds if there are any: Excel keeps nothing finer.
fn clock(days: f64) -> String {
    let millis = (days.abs() * 86_400_000.0).round() as u64;
    let seconds = millis / 1000;
    let sign = if days < 0.0 { "-" } else { "" };
    let fraction = format!(".{:03}", millis % 1000);
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{sign}{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// Whether the formula at this row and column, counted from zero, does nothing but add up other
/// cells of its own column. A sum across a row, or a running total beside its terms, does not.
pub fn sums_own_column(formula: &Formula, (row, column): (u32, u32)) -> bool {
    static SUM: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"^[=+ ]*(?:SUM\(|SUBTOTAL\((?:9|109), *)([^()]+)\) *$").expect("it is valid")
    });
    let (Formula::Normal { formula } | Formula::Shared { formula, .. }) = formula else {
        return false;
    };
    let Some(terms) = SUM.captures(formula).and_then(|sum| sum.get(1)) else { return false };
    let terms = terms.as_str();
    // The last row of an Excel table names its column, as in SUBTOTAL(109,Sales[Cash]).
    let is_table_total = formula.contains("SUBTOTAL(109")
        && terms.matches('[').count() == 1
        && !terms.contains(['@', '#', '!']);
    let is_in_column = |cell: &str| position(cell).is_some_and(|at| at.1 == column && at.0 != row);
    is_table_total || (terms.contains([':', ',']) && terms.split([':', ',']).all(is_in_column))
}

/// The row and column, from zero, of a reference such as `$B$2`.
fn position(reference: &str) -> Option<(u32, u32)> {
    let reference = reference.trim().replace('$', "");
    let (letters, digits) = reference.split_at(reference.find(|c: char| !c.is_ascii_uppercase())?);
    let column = letters.bytes().try_fold(0_u32, |column, letter| {
        column.checked_mul(26)?.checked_add(u32::from(letter - b'A') + 1)
    })?;
    Some((digits.parse::<u32>().ok()?.checked_sub(1)?, column.checked_sub(1)?))
}
