//! Changes to the table.

use super::{Filter, Row, SIDE, TABLE};

#[derive(Clone, Debug)]
pub enum Write {
    Insert(Vec<Row>),
    /// Like an insert, but through the bulk loader.
    Load(Vec<Row>),
    Delete(Filter),
    /// Moving along `x` may take a row to another shard.
    Update {
        filter: Filter,
        amount_by: i64,
        x_by: i64,
    },
}

impl Write {
    /// The rows that it adds whatever the table holds.
    pub fn new_rows(&self) -> &[Row] {
        match self {
            Self::Insert(rows) | Self::Load(rows) => rows,
            Self::Delete(_) | Self::Update { .. } => &[],
        }
    }

    /// Returns how many rows changed.
    pub fn apply(&self, table: &mut Vec<Row>) -> u64 {
        let changed = match self {
            Self::Insert(rows) | Self::Load(rows) => {
                table.extend_from_slice(rows);
                rows.len()
            }
            Self::Delete(filter) => table.extract_if(.., |row| is_hit(filter, row)).count(),
            Self::Update { filter, amount_by, x_by } => {
                let mut count = 0;
                for row in table.iter_mut().filter(|row| is_hit(filter, row)) {
                    row.amount = row.amount.map(|amount| amount + amount_by);
                    row.x = (row.x + x_by) % SIDE;
                    count += 1;
                }
                count
            }
        };
        changed as u64
    }

    pub fn sql(&self) -> String {
        match self {
            Self::Insert(rows) | Self::Load(rows) => {
                let rows: Vec<_> = rows.iter().map(Row::sql).collect();
                format!("INSERT INTO {TABLE} VALUES {}", rows.join(", "))
            }
            Self::Delete(filter) => {
                format!("DELETE FROM {TABLE} WHERE x < {SIDE} AND id > 0 AND {filter}")
            }
            Self::Update { filter, amount_by, x_by } => format!(
                "UPDATE {TABLE} SET amount = amount + {amount_by}, x = (x + {x_by}) % {SIDE} \
                 WHERE x < {SIDE} AND id > 0 AND {filter}"
            ),
        }
    }
}

fn is_hit(filter: &Filter, row: &Row) -> bool {
    row.x < SIDE && row.id > 0 && filter.matches(row)
}
