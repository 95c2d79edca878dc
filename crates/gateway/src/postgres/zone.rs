//! Sessions in a time zone other than UTC.
//!
//! To a client every `TIMESTAMP` is a `timestamp without time zone`, which means the same in all
//! zones. So such a session is served, since JDBC always asks for its machine's zone, and only what
//! would depend on the zone is refused.

use std::{collections::BTreeMap, sync::LazyLock};

use pcube_model::{DataType, Error, Result};
use pcube_protocol::Session;
use postgres_types::Type;
use regex::Regex;

use super::{
    settings,
    syntax::unsupported,
    types::{Format, Placeholder},
};

/// The statements that mention types and zones without computing a time.
const TIMELESS: [&str; 5] = ["SET", "RESET", "SHOW", "CREATE TABLE", "ALTER TABLE"];

static UTC: LazyLock<Regex> =
    LazyLock::new(|| regex(r"(?i-u)^(etc/)?(utc|uct|gmt|universal|greenwich|zulu|z)?[-+0:]*$"));

/// A date or time, and then an offset from UTC that is not zero.
static SHIFTED: LazyLock<Regex> = LazyLock::new(|| {
    regex(r"(?-u)^\s*(\d{4}-\d\d?-\d\d?(?:[ Tt]\d[\d:.]*)?) ?[-+][0:]*[1-9][\d:]*\s*$")
});

/// The parts of a statement that bear on zones, and those in which to look no further.
static PARTS: LazyLock<Regex> = LazyLock::new(|| {
    regex(
        r#"(?isx)
        --[^\n]* | /\*.*?\*/ | "[^"]*" | \$[a-z_]*\$.*?\$[a-z_]*\$
        | (?-u:\b) e'(?<escaped>(?:[^'\\]|\\.)*)' | '(?<string>[^']*)'
        | (?-u:\b) (?: (?:now\s*\(\s*\)|current_timestamp) \s* at\s+time\s+zone \s* 'utc'
                     | (?<cast> timestamptz | (?:with|at)\s+time\s+zone ) (?-u:\b)
                     | (?<clock> now | to_timestamp ) \s* \(
                     | (?<keyword> current_date | current_timestamp | localtimestamp ) (?-u:\b) )"#,
    )
});

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is valid")
}

/// Whether a start-up message is JDBC's, which spells these two so. In every zone, it sends a
/// `Timestamp` as the time on the wall with an offset, and expects the offset to be dropped.
pub(super) fn is_jdbc(parameters: &BTreeMap<String, String>) -> bool {
    parameters.contains_key("TimeZone") && parameters.contains_key("DateStyle")
}

/// Whether a statement asks for a `timestamptz` by name.
pub(super) fn has_zoned_cast(sql: &str) -> bool {
    PARTS.captures_iter(sql).any(|part| part.name("cast").is_some())
}

/// A session's time zone.
#[derive(Clone, Copy)]
pub(super) struct Zone<'a>(&'a str);

impl<'a> Zone<'a> {
    pub fn of(session: &'a Session) -> Self {
        Self(settings::get(session, "timezone"))
    }

    pub fn is_utc(self) -> bool {
        self.0 == "UTC" || UTC.is_match(self.0)
    }

    /// The error for something that depends on the zone, unless that is UTC.
    pub fn refusal(self, what: &str) -> Option<Error> {
        (!self.is_utc()).then(|| {
            unsupported(format!(
                "{what} depends on the time zone, which is {} here, and pcube computes only in UTC; \
                 run SET TIME ZONE 'UTC', or connect with options=-c TimeZone=UTC",
                self.0
            ))
        })
    }

    fn refuse(self, what: &str) -> Result<()> {
        self.refusal(what).map_or(Ok(()), Err)
    }

    /// Refuses a statement whose result depends on the zone.
    pub fn check(self, sql: &str) -> Result<()> {
        if self.is_utc() || TIMELESS.contains(&pcube_sql::command(sql).as_str()) {
            return Ok(());
        }
        PARTS.captures_iter(sql).try_for_each(|part| {
            let string = part.name("string").or(part.name("escaped"));
            let shifted = string.filter(|string| SHIFTED.is_match(string.as_str()));
            let named = ["cast", "clock", "keyword"].into_iter().find_map(|name| part.name(name));
            named.or(shifted).map_or(Ok(()), |found| self.refuse(found.as_str()))
        })
    }

    /// A parameter, less its offset if it is a time that has no zone. One that the client did not
    /// give a type counts as such if `is_wall_time`.
    pub fn parameter<'b>(
        self,
        bytes: &'b [u8],
        format: Format,
        placeholder: &Placeholder,
        is_wall_time: bool,
    ) -> Result<&'b [u8]> {
        if placeholder.oid == Type::TIMESTAMPTZ.oid() {
            return self.refuse("a timestamptz parameter").map(|()| bytes);
        }
        let is_time = placeholder.data_type.is_temporal();
        let may_be_time = placeholder.data_type == DataType::Text && !placeholder.is_declared;
        let text = str::from_utf8(bytes).ok().filter(|_| format == Format::Text);
        let shifted =
            text.filter(|_| is_time || may_be_time).and_then(|text| SHIFTED.captures(text));
        match shifted.map(|parts| parts.extract()) {
            Some((_, [local])) if is_time && (placeholder.is_declared || is_wall_time) => {
                Ok(local.as_bytes())
            }
            Some((whole, _)) => self.refuse(whole).map(|()| bytes),
            None => Ok(bytes),
        }
    }
}
