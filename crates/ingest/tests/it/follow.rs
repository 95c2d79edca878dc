//! Rows from a pipe, as they arrive.

use std::{
    io::{self, PipeWriter, Write},
    time::Duration,
};

use pcube_ingest::{Follow, Options};
use pcube_model::Result;

use crate::support::*;

const TICK: Duration = Duration::from_millis(10);

fn start<'a>(options: &'a Options, first: &str) -> (Follow<'a>, PipeWriter) {
    let (reader, mut writer) = io::pipe().expect("a pipe opens");
    writer.write_all(first.as_bytes()).expect("the pipe is open");
    (Follow::new("pipe", Box::new(reader), options, None).expect("it starts"), writer)
}

/// The next rows, or nothing at the end.
fn next(follow: &mut Follow) -> Result<String> {
    while !follow.is_ended() {
        if let (Some(batch), Some(schema)) = (follow.next(TICK)?, follow.schema()) {
            return Ok(rows(schema, &batch));
        }
    }
    Ok(String::new())
}

#[test]
fn whole_rows_are_handed_over_while_the_pipe_is_open() {
    let options = Options::default();
    let (mut follow, mut pipe) = start(&options, "note,price\na,1.5\n\"two\nli");
    assert_eq!(next(&mut follow).unwrap(), "a|1.5");
    assert!(follow.next(TICK).unwrap().is_none());
    pipe.write_all(b"nes\",2.125\nc,3").unwrap();
    assert_eq!(next(&mut follow).unwrap(), "two\nlines|2.125");
    drop(pipe);
    assert_eq!(next(&mut follow).unwrap(), "c|3");
    assert!(follow.is_ended());
}

#[test]
fn one_object_is_enough_to_start() {
    let options = Options::default();
    let (mut follow, mut pipe) = start(&options, "{\"n\":1}\n{\"n\"");
    assert_eq!(next(&mut follow).unwrap(), "1");
    pipe.write_all(b":2}\n").unwrap();
    assert_eq!(next(&mut follow).unwrap(), "2");
}

#[test]
fn the_rows_before_a_bad_one_are_not_lost() {
    let options = options("type=n=INT");
    let (mut follow, _pipe) = start(&options, "n\n1\n2\nthree\n4\n");
    assert_eq!(next(&mut follow).unwrap(), "1; 2");
    assert!(next(&mut follow).unwrap_err().message.starts_with("pipe, line 4"));
}

#[test]
fn later_rows_cannot_change_how_earlier_ones_were_read() {
    let options = Options::default();
    for (first, later, flag) in
        [("13/01/2024", "01/13/2024", "--date-order"), ("\"1,234\"", "\"1,5\"", "--decimal")]
    {
        let (mut follow, mut pipe) = start(&options, &format!("v,k\n{first},x\n"));
        next(&mut follow).unwrap();
        writeln!(pipe, "{later},x").unwrap();
        assert!(next(&mut follow).unwrap_err().message.contains(flag));
    }
}
