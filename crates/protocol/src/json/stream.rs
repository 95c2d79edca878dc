//! The last frame of a result whose rows arrive as batches.

use std::mem;

use pcube_model::{Batch, Error, Field};

use super::{
    line::{close_frame, open_rows, write_error, write_frame, write_rows, write_state},
    value::{write_list, write_slot},
};
use crate::Outcome;

/// How much JSON is held back before a line is begun.
const HELD_BYTES: usize = 1 << 20;

/// Writes what [`Database::stream`](crate::Database::stream) gives as one line of JSON.
///
/// The first rows are held back, so a short result or an early error is written just as
/// [`Outcome::write_json`] or [`write_error`] would. A long result has the same fields, but begins
/// with `columns` and `rows`, since the others are known only at the end.
#[derive(Default)]
pub struct ResultWriter {
    /// The rows that have not been written, with commas between them.
    held: Vec<u8>,
    has_begun: bool,
}

impl ResultWriter {
    /// Whether anything has been written.
    pub fn has_begun(&self) -> bool {
        self.has_begun
    }

    /// Takes the next rows, and appends whatever is ready to be sent.
    pub fn write_batch(&mut self, columns: &[Field], batch: &Batch, out: &mut Vec<u8>) {
        for row in 0..batch.rows() {
            let follows_rows = self.has_begun || !self.held.is_empty();
            let target = if self.has_begun { &mut *out } else { &mut self.held };
            if follows_rows {
                target.push(b',');
            }
            write_list(batch.columns.iter().zip(columns), target, |(column, field), target| {
                write_slot(column, row, field.data_type, target);
            });
            if self.held.len() > HELD_BYTES {
                out.push(b'{');
                open_rows(columns, out);
                out.extend(mem::take(&mut self.held));
                self.has_begun = true;
            }
        }
    }

    /// Appends the rest of a statement that succeeded.
    pub fn finish(self, outcome: &Outcome, out: &mut Vec<u8>) {
        let Outcome::Rows(frame) = outcome else { return outcome.write_json(out) };
        if !self.has_begun {
            return write_frame(frame, &self.held, out);
        }
        write_rows(frame, true, out);
        out.extend(b"],");
        write_state(frame, out);
        close_frame(frame, out);
    }

    /// Appends the error's line. A line that has begun is first closed as neither final nor exact.
    pub fn fail(self, error: &Error, out: &mut Vec<u8>) {
        if self.has_begun {
            out.extend(br#"],"final":false,"exact":false,"stopped":null,"more_rows":true}"#);
            out.push(b'\n');
        }
        write_error(error, out);
    }
}

#[cfg(test)]
mod tests {
    use pcube_model::{DataType, Value};
    use serde_json::{Value as Json, from_slice, from_str, json};

    use super::*;
    use crate::Frame;

    fn columns() -> Vec<Field> {
        vec![Field::new("n", DataType::BigInt), Field::new("s", DataType::Text)]
    }

    fn rows(count: i64) -> Vec<Vec<Value>> {
        let text = |n| if n % 3 == 0 { Value::Null } else { format!("\"{n:300}").as_str().into() };
        (0..count).map(|n| vec![n.into(), text(n)]).collect()
    }

    fn outcome(rows: &[Vec<Value>]) -> Outcome {
        Outcome::Rows(Frame::exact(columns(), rows.to_vec(), 7))
    }

    fn begin(rows: &[Vec<Value>]) -> (ResultWriter, Vec<u8>) {
        let (mut writer, mut out) = (ResultWriter::default(), Vec::new());
        for rows in rows.chunks(100) {
            let batch = Batch::from_rows(&[DataType::BigInt, DataType::Text], rows);
            writer.write_batch(&columns(), &batch, &mut out);
        }
        assert_eq!(writer.has_begun(), !out.is_empty());
        (writer, out)
    }

    /// The line with the first `streamed` rows sent as batches, and with all in the frame.
    fn both_ways(count: i64, streamed: usize) -> (Vec<u8>, Vec<u8>) {
        let rows = rows(count);
        let (writer, mut out) = begin(&rows[..streamed]);
        writer.finish(&outcome(&rows[streamed..]), &mut out);
        let mut whole = Vec::new();
        outcome(&rows).write_json(&mut whole);
        (out, whole)
    }

    #[test]
    fn a_short_result_has_the_bytes_of_a_whole_frame() {
        for (count, streamed) in [(0, 0), (5, 0), (250, 250), (250, 120)] {
            let (out, whole) = both_ways(count, streamed);
            assert_eq!(out, whole);
        }
    }

    #[test]
    fn a_long_result_is_the_same_object_on_one_line() {
        for streamed in [6000, 5990] {
            let (out, whole) = both_ways(6000, streamed);
            assert!(out.starts_with(br#"{"columns":"#));
            assert_eq!(out.iter().position(|&byte| byte == b'\n'), Some(out.len() - 1));
            assert_eq!(from_slice::<Json>(&out).unwrap(), from_slice::<Json>(&whole).unwrap());
        }
    }

    #[test]
    fn a_failure_never_passes_for_an_answer() {
        let failed = |count| {
            let (writer, mut out) = begin(&rows(count));
            writer.fail(&Error::invalid("no"), &mut out);
            let text = String::from_utf8(out).unwrap();
            text.lines().map(|line| from_str(line).unwrap()).collect::<Vec<Json>>()
        };
        let error = json!({"final": true, "error": {"code": "invalid_input", "message": "no"}});
        let late = failed(6000);
        assert_eq!(late[1..], [error]);
        assert_eq!(late[1..], failed(250));
        assert_eq!([&late[0]["final"], &late[0]["exact"]], [false, false]);
    }
}
