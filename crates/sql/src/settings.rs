//! The options that say when a query may stop, as people write them.

use std::time::Duration;

use pcube_model::{Error, Limits, Result};

/// The longest deadline. Timers cannot be set arbitrarily far ahead.
const MAX_DEADLINE: Duration = Duration::from_secs(30 * 24 * 3600);

/// An option of a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SettingName {
    /// The relative error at which to stop.
    Within,
    /// The time after which to stop.
    Deadline,
    /// The steps on each shard after which to stop.
    Budget,
}

/// A new value for one option. `None` turns it off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Setting {
    /// See [`Limits::within`].
    Within(Option<f64>),
    /// See [`Limits::deadline`].
    Deadline(Option<Duration>),
    /// See [`Limits::budget`].
    Budget(Option<u64>),
}

impl Setting {
    /// Changes `limits` accordingly.
    pub fn apply(self, limits: &mut Limits) {
        match self {
            Self::Within(share) => limits.within = share,
            Self::Deadline(time) => limits.deadline = time,
            Self::Budget(steps) => limits.budget = steps,
        }
    }
}

impl SettingName {
    /// Every option.
    pub const ALL: [Self; 3] = [Self::Within, Self::Deadline, Self::Budget];

    /// The name that `SET` knows it by.
    pub fn name(self) -> &'static str {
        match self {
            Self::Within => "within",
            Self::Deadline => "deadline",
            Self::Budget => "budget",
        }
    }

    /// Reads a value such as `1%` or `0.01`; `50ms`, `2s` or `50` (milliseconds); `64` or `-1`.
    pub fn parse(self, text: &str) -> Result<Setting> {
        let text = text.trim();
        let (setting, expected) = match self {
            Self::Within => (
                share(text)
                    .filter(|&share| share <= 1.0)
                    .map(|share| Setting::Within((share > 0.0).then_some(share))),
                "a share up to 100%, such as '1%' or 0.01, or 0 for exact answers",
            ),
            Self::Deadline => (
                duration(text).map(|time| Setting::Deadline((!time.is_zero()).then_some(time))),
                "a time up to 30 days, such as '50ms' or '2s', or 0 for none",
            ),
            Self::Budget => (
                match text {
                    "-1" => Some(Setting::Budget(None)),
                    _ => text.parse().ok().map(|steps| Setting::Budget(Some(steps))),
                },
                "a whole number of steps, or -1 for none",
            ),
        };
        let name = self.name();
        setting.ok_or_else(|| Error::invalid(format!("{name} must be {expected}, not {text:?}")))
    }

    /// Its value in `limits`, in a form that [`parse`](Self::parse) reads.
    pub fn show(self, limits: &Limits) -> String {
        match (self, limits) {
            (Self::Within, Limits { within: Some(share), .. }) => {
                format!("{}%", (share * 100.0) as f32)
            }
            (Self::Deadline, Limits { deadline: Some(time), .. }) => format!("{time:?}"),
            (Self::Budget, Limits { budget: Some(steps), .. }) => steps.to_string(),
            (Self::Budget, _) => "-1".into(),
            (Self::Within | Self::Deadline, _) => "0".into(),
        }
    }

    /// The setting that turns it off.
    pub fn off(self) -> Setting {
        match self {
            Self::Within => Setting::Within(None),
            Self::Deadline => Setting::Deadline(None),
            Self::Budget => Setting::Budget(None),
        }
    }
}

/// Reads `3%` or `0.03`.
pub(crate) fn share(text: &str) -> Option<f64> {
    match text.strip_suffix('%') {
        Some(percent) => amount(percent).map(|percent| percent / 100.0),
        None => amount(text),
    }
}

/// Reads a finite number that is not negative.
pub(crate) fn amount(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0)
}

fn duration(text: &str) -> Option<Duration> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit_ns = match &text[number.len()..] {
        "ns" => 1.0,
        "us" | "µs" => 1e3,
        "" | "ms" => 1e6,
        "s" | "sec" | "second" | "seconds" => 1e9,
        "m" | "min" | "minute" | "minutes" => 60e9,
        "h" | "hour" | "hours" => 3600e9,
        "d" | "day" | "days" => 86_400e9,
        _ => return None,
    };
    let amount = amount(number)?;
    let nanos = ((amount * unit_ns).round() as u64).max((amount > 0.0).into());
    Some(Duration::from_nanos(nanos)).filter(|&time| time <= MAX_DEADLINE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_shown_reads_back() {
        for (name, text) in [
            (SettingName::Within, "7%"),
            (SettingName::Within, "0.5%"),
            (SettingName::Within, "0"),
            (SettingName::Deadline, "50ms"),
            (SettingName::Deadline, "1.5s"),
            (SettingName::Deadline, "200µs"),
            (SettingName::Budget, "0"),
            (SettingName::Budget, "-1"),
        ] {
            let mut limits = Limits::default();
            name.parse(text).unwrap().apply(&mut limits);
            assert_eq!(name.show(&limits), text);
        }
    }

    #[test]
    fn absurd_values_are_refused() {
        for text in ["", "5", "-1%", "NaN", "inf%", "one"] {
            assert!(SettingName::Within.parse(text).is_err(), "{text}");
        }
        for text in ["", "-5ms", "1e300s", "3 fortnights", "31d"] {
            assert!(SettingName::Deadline.parse(text).is_err(), "{text}");
        }
    }
}
