//! The line of a frame, a change or an error.

use pcube_model::{Error, Field};

use super::value::{write_cell, write_column, write_list, write_plain, write_text};
use crate::{Changed, Frame, Outcome};

impl Outcome {
    /// Appends its line of JSON.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        match self {
            Self::Rows(frame) => frame.write_json(out),
            Self::Changed(changed) => changed.write_json(out),
        }
    }
}

impl Frame {
    /// Appends its line of JSON.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        write_frame(self, &[], out);
    }
}

/// Appends a frame's line, with `earlier_rows`, which are JSON already, before its own.
pub(super) fn write_frame(frame: &Frame, earlier_rows: &[u8], out: &mut Vec<u8>) {
    out.push(b'{');
    write_state(frame, out);
    out.push(b',');
    open_rows(&frame.columns, out);
    out.extend(earlier_rows);
    write_rows(frame, !earlier_rows.is_empty(), out);
    out.push(b']');
    close_frame(frame, out);
}

/// Appends the fields that say whether the query has ended, and how.
pub(super) fn write_state(frame: &Frame, out: &mut Vec<u8>) {
    write_plain(r#""final":"#, &frame.stopped.is_some(), out);
    write_plain(r#","exact":"#, &frame.answer.is_exact(), out);
    write_plain(r#","stopped":"#, &frame.stopped, out);
    write_plain(r#","version":"#, &frame.version, out);
}

/// Appends the columns, and opens the list of rows.
pub(super) fn open_rows(columns: &[Field], out: &mut Vec<u8>) {
    out.extend(br#""columns":"#);
    write_list(columns, out, write_column);
    out.extend(br#","rows":["#);
}

/// Appends the frame's own rows to an open list.
pub(super) fn write_rows(frame: &Frame, follows_rows: bool, out: &mut Vec<u8>) {
    for (index, row) in frame.answer.rows.iter().enumerate() {
        if follows_rows || index > 0 {
            out.push(b',');
        }
        write_list(row.iter().zip(&frame.columns), out, |(cell, column), out| {
            write_cell(cell, column.data_type, out);
        });
    }
}

/// Appends the last fields, and ends the line.
pub(super) fn close_frame(frame: &Frame, out: &mut Vec<u8>) {
    let Frame { answer, unavailable_shards, elapsed, stats, .. } = frame;
    write_plain(r#","uncertain_rows":"#, &answer.uncertain_rows, out);
    write_plain(r#","more_rows":"#, &answer.more_rows, out);
    write_plain(r#","unavailable_shards":"#, unavailable_shards, out);
    write_plain(r#","stats":{"elapsed_ms":"#, &(elapsed.as_micros() as f64 / 1e3), out);
    write_plain(r#","nodes_read":"#, &stats.nodes_read, out);
    write_plain(r#","rows_read":"#, &stats.rows_read, out);
    out.extend(b"}}\n");
}

impl Changed {
    /// Appends its line of JSON.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        write_plain(r#"{"final":true,"changed":"#, &self.rows, out);
        write_plain(r#","version":"#, &self.version, out);
        if self.repeated {
            out.extend(br#","repeated":true"#);
        }
        out.extend(b"}\n");
    }
}

/// Appends the line of JSON that ends a failed statement.
pub fn write_error(error: &Error, out: &mut Vec<u8>) {
    write_plain(r#"{"final":true,"error":{"code":"#, &error.code, out);
    out.extend(br#","message":"#);
    write_text(&error.message, out);
    out.extend(b"}}\n");
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use pcube_bounds::{Answer, Cell, Stats, Stopped};
    use pcube_model::DataType;

    use super::*;

    #[test]
    fn a_frame_has_every_promised_field() {
        let open = Cell::Bounded { lo: Some(9.into()), est: Some(12.into()), hi: None, null: true };
        let frame = Frame {
            columns: vec![Field::new("shop", DataType::Text), Field::new("n", DataType::BigInt)],
            answer: Answer {
                rows: vec![vec![Cell::Known("east".into()), open]],
                uncertain_rows: vec![0],
                more_rows: true,
            },
            stopped: Some(Stopped::Unavailable),
            version: 17,
            unavailable_shards: vec![3],
            elapsed: Duration::from_micros(400),
            stats: Stats { nodes_read: 211, rows_read: 5 },
        };
        let expected = concat!(
            r#"{"final":true,"exact":false,"stopped":"unavailable","version":17,"#,
            r#""columns":[{"name":"shop","type":"TEXT"},{"name":"n","type":"BIGINT"}],"#,
            r#""rows":[["east",{"lo":9,"est":12,"hi":null,"null":true}]],"#,
            r#""uncertain_rows":[0],"more_rows":true,"unavailable_shards":[3],"#,
            r#""stats":{"elapsed_ms":0.4,"nodes_read":211,"rows_read":5}}"#,
            "\n"
        );
        let mut out = Vec::new();
        frame.write_json(&mut out);
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}
