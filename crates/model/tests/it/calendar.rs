//! The calendar, against `jiff`.

use jiff::{ToSpan, civil::date};
use pcube_model::{
    Interval,
    calendar::{DAY_MICROS, DatePart, TimeUnit, civil_from_days, days_from_civil},
};

#[test]
fn every_part_of_a_day_agrees() {
    let number = |day: jiff::civil::Date| i64::from((day - date(1970, 1, 1)).get_days());
    let sparse = date(1, 1, 1).series(97.days());
    for day in sparse.chain(date(1896, 1, 1).series(1.day()).take(40_000)) {
        let (days, iso) = (number(day), day.iso_week_date());
        let civil = (day.year().into(), day.month().into(), day.day().into());
        assert_eq!(civil_from_days(days), civil);
        assert_eq!(days_from_civil(civil.0, civil.1, civil.2), Some(days));

        let evening = (days + 1) * DAY_MICROS - 1;
        let weekday = i64::from(day.weekday().to_monday_one_offset());
        for (part, expected) in [
            (DatePart::Unit(TimeUnit::Week), iso.week().into()),
            (DatePart::IsoYear, iso.year().into()),
            (DatePart::IsoDayOfWeek, weekday),
            (DatePart::DayOfWeek, weekday % 7),
            (DatePart::DayOfYear, day.day_of_year().into()),
            (DatePart::Unit(TimeUnit::Hour), 23),
        ] {
            assert_eq!(part.of(evening), expected, "{part:?} of {day}");
        }
        for (unit, start) in [
            (TimeUnit::Day, days),
            (TimeUnit::Week, days + 1 - weekday),
            (TimeUnit::Month, number(day.first_of_month())),
            (TimeUnit::Quarter, number(date(day.year(), (day.month() - 1) / 3 * 3 + 1, 1))),
            (TimeUnit::Year, number(day.first_of_year())),
        ] {
            assert_eq!(unit.truncate(evening), start * DAY_MICROS, "{unit} of {day}");
        }
        let later = day.checked_add(13.months()).ok().map(|later| number(later) * DAY_MICROS);
        assert_eq!(Interval { months: 13, micros: 0 }.after(days * DAY_MICROS), later);
    }
}
