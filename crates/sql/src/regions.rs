//! The statements about summarized regions.

/// A statement about summarized regions.
#[derive(Clone, Debug)]
pub enum RegionStatement {
    /// `SHOW REGIONS [FROM table]`.
    Show(Option<String>),
}

impl RegionStatement {
    pub(crate) fn writes(&self) -> bool {
        !matches!(self, Self::Show(_))
    }
}
