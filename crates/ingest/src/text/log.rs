//! Logs: web servers' access logs, and any lines that a regular expression describes.

use std::borrow::Cow;

use pcube_model::{DataType, Error, Result};
use regex::{CaptureLocations, Regex, RegexBuilder};

use super::{Record, Records, Text, copy::unescape};
use crate::{Format, values::Kind, wording::quoted};

const COMMON: [&str; 9] =
    ["host", "identity", "username", "time", "method", "path", "protocol", "status", "bytes"];
const COMBINED: [&str; 2] = ["referrer", "agent"];

/// The most memory for a compiled pattern.
const PATTERN_BYTES: usize = 4 << 20;

pub struct Log {
    text: Text,
    names: Vec<String>,
    shape: Shape,
    line: Record,
}

enum Shape {
    Access(Format),
    /// With the positions of its named groups.
    Custom(Regex, CaptureLocations, Vec<usize>),
}

/// The kind of access log that most of the first lines are from.
pub fn detect(start: &str) -> Option<Format> {
    let lines = || start.lines().filter(|line| !line.trim().is_empty()).take(20);
    [Format::CombinedLog, Format::CommonLog].into_iter().find(|&format| {
        lines().filter(|line| access_fields(line, format).is_some()).count() * 2
            >= lines().count().max(1)
    })
}

impl Log {
    pub fn access(text: Text, format: Format) -> Self {
        let more = if format == Format::CombinedLog { &COMBINED[..] } else { &[] };
        let names = COMMON.iter().chain(more).map(|&name| name.to_owned()).collect();
        Self { text, names, shape: Shape::Access(format), line: Record::default() }
    }

    pub fn custom(text: Text, pattern: &str) -> Result<Self> {
        let regex = RegexBuilder::new(pattern).size_limit(PATTERN_BYTES).build();
        let regex =
            regex.map_err(|cause| Error::invalid(format!("--pattern is not usable: {cause}")))?;
        let named = regex.capture_names().enumerate();
        let (groups, names): (Vec<_>, Vec<_>) =
            named.filter_map(|(group, name)| Some((group, name?.to_owned()))).unzip();
        if names.is_empty() {
            return Err(Error::invalid(r"--pattern needs named groups, such as (?<status>\d+)"));
        }
        let locations = regex.capture_locations();
        Ok(Self {
            text,
            names,
            shape: Shape::Custom(regex, locations, groups),
            line: Record::default(),
        })
    }

    /// Sets the cells, and says whether the line has the log's shape.
    fn cut(&mut self, record: &mut Record) -> Result<bool> {
        let line = self.line.written();
        match &mut self.shape {
            Shape::Access(format) => {
                let Some(fields) = access_fields(line, *format) else { return Ok(false) };
                for (index, field) in fields.iter().enumerate().take(self.names.len()) {
                    if !matches!(*field, "-" | "") {
                        record.set(index, Kind::String, &unescaped(field))?;
                    }
                }
            }
            Shape::Custom(regex, locations, groups) => {
                if regex.captures_read(locations, line).is_none() {
                    return Ok(false);
                }
                for (index, &group) in groups.iter().enumerate() {
                    match locations.get(group).map(|(start, end)| &line[start..end]) {
                        None | Some("-") => {}
                        Some(field) => record.set(index, Kind::Bare, field)?,
                    }
                }
            }
        }
        Ok(true)
    }

    fn description(&self) -> &'static str {
        match self.shape {
            Shape::Access(Format::CombinedLog) => "the combined log format",
            Shape::Access(_) => "the common log format",
            Shape::Custom(..) => "the form of --pattern",
        }
    }
}

impl Records for Log {
    fn next(&mut self, record: &mut Record) -> Result<bool> {
        while self.text.next_line(&mut self.line)? {
            if self.line.written().trim().is_empty() {
                continue;
            }
            record.reset(self.line.line, self.line.written());
            record.fault = self.line.fault.take();
            if record.fault.is_none() && !self.cut(record)? {
                record.fault =
                    Some(format!("{} is not in {}", quoted(record.written()), self.description()));
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn names(&self) -> Option<&[String]> {
        Some(&self.names)
    }

    fn data_type(&self, column: usize) -> Option<DataType> {
        matches!(self.shape, Shape::Access(_)).then(|| match self.names[column].as_str() {
            "time" => DataType::Timestamp,
            "status" | "bytes" => DataType::BigInt,
            _ => DataType::Text,
        })
    }

    fn notes(&self) -> Vec<String> {
        [format!("lines in {}", self.description())].into_iter().chain(self.text.note()).collect()
    }
}

/// The fields of `host identity user [time] "request" status bytes "referrer" "agent"`. Fields that
/// a server adds after those of the combined format are passed over.
fn access_fields(line: &str, format: Format) -> Option<[&str; 11]> {
    let (host, rest) = line.split_once(' ')?;
    let (identity, rest) = rest.split_once(' ')?;
    let (user, rest) = rest.split_once(" [")?;
    let (time, rest) = rest.split_once("] ")?;
    let (request, rest) = in_quotes(rest)?;
    let (status, rest) = rest.split_once(' ')?;
    let (bytes, rest) = rest.split_once(' ').unwrap_or((rest, ""));
    let (mut referrer, mut agent) = ("", "");
    if format == Format::CombinedLog {
        let after;
        (referrer, after) = in_quotes(rest)?;
        (agent, _) = in_quotes(after)?;
    }
    let is_count = |field: &str| {
        field == "-" || (!field.is_empty() && field.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let [method, path, protocol] = request_parts(request);
    let is_whole = format == Format::CombinedLog || rest.trim().is_empty();
    (is_whole && is_count(status) && is_count(bytes)).then_some([
        host, identity, user, time, method, path, protocol, status, bytes, referrer, agent,
    ])
}

/// Clients send anything. What is no request line is kept whole as the path.
fn request_parts(request: &str) -> [&str; 3] {
    let is_method = |word: &str| word.bytes().all(|byte| byte.is_ascii_uppercase());
    let Some((method, rest)) = request.split_once(' ').filter(|(method, _)| is_method(method))
    else {
        return ["", request, ""];
    };
    let parts = rest.rsplit_once(' ').filter(|(_, protocol)| protocol.starts_with("HTTP/"));
    let (path, protocol) = parts.unwrap_or((rest, ""));
    [method, path, protocol]
}

/// The text in the quotes that `text` starts with, and what follows them and a space.
fn in_quotes(text: &str) -> Option<(&str, &str)> {
    let (inner, mut is_escaped) = (text.strip_prefix('"')?, false);
    let end = inner.bytes().position(|byte| {
        let closes = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        closes
    })?;
    let rest = &inner[end + 1..];
    Some((&inner[..end], if rest.is_empty() { rest } else { rest.strip_prefix(' ')? }))
}

/// What the client sent, if that is printable text. Otherwise the server's escapes stay.
fn unescaped(field: &str) -> Cow<'_, str> {
    let text = field.contains('\\').then(|| String::from_utf8(unescape(field.as_bytes())).ok());
    text.flatten().filter(|text| !text.contains(char::is_control)).map_or(field.into(), Cow::Owned)
}
