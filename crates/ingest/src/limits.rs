//! How large an input's parts may be. Past a limit, the load is refused at once.

use pcube_model::{Error, ErrorCode};

/// The longest line, JSON object or single value.
pub const ROW_BYTES: usize = 16 << 20;

/// The most fields in a row, counting those that are left out of the table.
pub const FIELDS: usize = 16_384;

/// The longest column name.
pub const NAME_BYTES: usize = 1024;

/// How deeply JSON values and Parquet schemas nest.
pub const NESTING: usize = 64;

/// How many times its own size a compressed file may grow to, after [`FREE_EXPANSION_BYTES`].
pub const EXPANSION: u64 = 500;

/// What any compressed file may grow to.
pub const FREE_EXPANSION_BYTES: u64 = 24 << 20;

/// The largest part of a workbook that is held in memory, such as its shared strings.
pub const WORKBOOK_PART_BYTES: u64 = 256 << 20;

/// The most merged cells in a sheet.
pub const WORKBOOK_MERGED_CELLS: usize = 4_000_000;

/// The largest Parquet footer.
pub const PARQUET_FOOTER_BYTES: usize = 128 << 20;

/// The memory for the Parquet pages that are open at once: a dictionary and a data page a column.
pub const PARQUET_PAGE_BYTES: usize = 1 << 30;

/// The most rows in a batch.
pub(crate) const BATCH_ROWS: usize = 128 << 10;

/// The size at which a batch is handed on.
pub(crate) const BATCH_BYTES: usize = 16 << 20;

/// The most rows in a sample.
pub(crate) const SAMPLE_ROWS: usize = 16 << 10;

pub(crate) fn exceeded(message: impl Into<String>) -> Error {
    Error::new(ErrorCode::LimitExceeded, message)
}
