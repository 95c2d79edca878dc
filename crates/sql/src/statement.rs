//! What a statement asks for, with every name resolved and every type checked.

use pcube_model::{Batch, Expr, Field, Plan, Schema};

use crate::{CubeStatement, RegionStatement, Setting, SettingName};

/// A checked statement. Tables are named as the catalog spells them, and columns by position.
#[derive(Clone, Debug)]
pub enum Statement {
    /// Nothing but white space and comments.
    Empty,
    /// `SELECT` from a table.
    Select(Plan),
    /// `SELECT` without `FROM`, already evaluated.
    Constant {
        /// The result's columns.
        columns: Vec<Field>,
        /// The result: one row, or none.
        rows: Batch,
    },
    /// `EXPLAIN [ANALYZE] SELECT`.
    Explain {
        /// Whether to run the query and say what that took.
        analyze: bool,
        /// The query.
        plan: Plan,
    },
    /// A change to a table's rows.
    Write(Write),
    /// `CREATE TABLE`.
    CreateTable(CreateTable),
    /// `DROP TABLE`.
    DropTable {
        /// The table. With `if_exists`, the catalog may not have it.
        table: String,
        /// Whether a missing table is no error.
        if_exists: bool,
    },
    /// `ALTER TABLE ... ADD COLUMN`.
    AddColumn {
        /// The table.
        table: String,
        /// The new column. With `if_not_exists`, the table may already have it.
        field: Field,
        /// Whether a taken name is no error.
        if_not_exists: bool,
    },
    /// `OPTIMIZE`.
    Optimize {
        /// The table.
        table: String,
    },
    /// `DESCRIBE`.
    Describe {
        /// The table.
        table: String,
    },
    /// `SHOW`, of the database's state.
    Show(Show),
    /// `SET` or `RESET`: changes to apply to the session's limits.
    Set(Vec<Setting>),
    /// `SHOW` of the session's limits.
    ShowSettings(Vec<SettingName>),
    /// `SET` or `RESET` of an option that PostgreSQL drivers send, and that changes no result.
    SetVariable {
        /// Its name, in lower case.
        name: String,
        /// Its new value; `None` for the one that the session began with.
        value: Option<String>,
    },
    /// `SHOW` of any other name, in lower case: an error unless the session has that variable.
    ShowVariable(String),
    /// `CANCEL QUERY`, with an id from `SHOW QUERIES`.
    Cancel(u64),
    /// `BEGIN`, `COMMIT` or `ROLLBACK`. Every statement commits by itself regardless.
    Transaction(Transaction),
    /// A statement about cubes or hierarchies.
    Cube(CubeStatement),
    /// A statement about summarized regions.
    Region(RegionStatement),
}

/// An `INSERT`, `UPDATE`, `DELETE` or `TRUNCATE`.
#[derive(Clone, Debug)]
pub struct Write {
    /// The table.
    pub table: String,
    /// From the prefix `WITH KEY '...'`: a repeat under this key takes effect once.
    pub key: Option<String>,
    /// What changes.
    pub change: Change,
}

/// A change to a table's rows. Expressions read the table's columns.
#[derive(Clone, Debug)]
pub enum Change {
    /// Adds rows, which have all of the table's columns.
    Insert(Batch),
    /// Changes the rows that match.
    Update {
        /// Distinct columns and their new values, each of its column's type.
        assignments: Vec<(usize, Expr)>,
        /// Which rows; all without one.
        filter: Option<Expr>,
    },
    /// Removes the rows that match.
    Delete {
        /// Which rows; all without one.
        filter: Option<Expr>,
    },
    /// Removes every row.
    Truncate,
}

/// A new table. Options that the statement left out are `None`.
#[derive(Clone, Debug)]
pub struct CreateTable {
    /// Its name. With `if_not_exists`, the catalog may already have it.
    pub table: String,
    /// Whether a taken name is no error.
    pub if_not_exists: bool,
    /// Its columns.
    pub schema: Schema,
    /// The distinct columns that decide its layout.
    pub dimensions: Option<Vec<usize>>,
    /// How many shards it starts with.
    pub shards: Option<u32>,
    /// How many copies of each shard to keep.
    pub replicas: Option<u32>,
    /// The most rows in a leaf.
    pub leaf_rows: Option<u32>,
}

/// What `SHOW` lists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Show {
    /// `SHOW TABLES`.
    Tables,
    /// `SHOW SHARDS [FROM table]`.
    Shards(Option<String>),
    /// `SHOW NODES`.
    Nodes,
    /// `SHOW QUERIES`: those running now.
    Queries,
}

/// The statements that drivers wrap around their work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transaction {
    /// `BEGIN` or `START TRANSACTION`.
    Begin,
    /// `COMMIT` or `END`.
    Commit,
    /// `ROLLBACK` or `ABORT`.
    Rollback,
}

impl Statement {
    /// Whether it changes the database, and so needs a token that may write.
    pub fn writes(&self) -> bool {
        match self {
            Self::Write(_)
            | Self::CreateTable(_)
            | Self::DropTable { .. }
            | Self::AddColumn { .. }
            | Self::Optimize { .. }
            | Self::Cancel(_) => true,
            Self::Cube(statement) => statement.writes(),
            Self::Region(statement) => statement.writes(),
            Self::Empty
            | Self::Select(_)
            | Self::Constant { .. }
            | Self::Explain { .. }
            | Self::Describe { .. }
            | Self::Show(_)
            | Self::Set(_)
            | Self::ShowSettings(_)
            | Self::SetVariable { .. }
            | Self::ShowVariable(_)
            | Self::Transaction(_) => false,
        }
    }
}
