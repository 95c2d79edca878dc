//! `pcube queries`: what a coordinator is running.

use pcube_model::{DataType, Error, Field, Value};
use pcube_protocol::{Database, Frame, Outcome};

use crate::{
    exit::Exit,
    output::{Format, Output},
    text::note,
};

#[derive(clap::Args)]
pub struct Args {
    /// Stop the statement of this id. A query ends with the bounds that it has reached
    #[arg(long, value_name = "ID")]
    cancel: Option<u64>,
    /// How to print the list
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(args: Args, database: &dyn Database) -> Result<(), Exit> {
    match args.cancel {
        None => list(database, args.format),
        Some(id) if database.cancel(id)? => {
            note(format_args!("Cancelled {id}"));
            Ok(())
        }
        Some(id) => Err(Error::invalid(format!("this coordinator runs no statement {id}")).into()),
    }
}

fn list(database: &dyn Database, format: Format) -> Result<(), Exit> {
    let columns = vec![
        Field::new("id", DataType::Decimal { precision: 20, scale: 0 }),
        Field::new("elapsed_ms", DataType::BigInt),
        Field::new("sql", DataType::Text),
    ];
    let rows = database.running()?.into_iter().map(|query| {
        let elapsed = Value::Int(query.elapsed.as_millis() as i128);
        vec![Value::Int(query.id.into()), elapsed, query.sql.as_str().into()]
    });
    Ok(Output::new(format).outcome(&Outcome::Rows(Frame::exact(columns, rows.collect(), 0)))?)
}
