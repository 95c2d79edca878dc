//! The statements about cubes and hierarchies.

/// A statement about cubes or hierarchies.
#[derive(Clone, Debug)]
pub enum CubeStatement {
    /// `SHOW CUBES [FROM table]`.
    Show(Option<String>),
}

impl CubeStatement {
    pub(crate) fn writes(&self) -> bool {
        !matches!(self, Self::Show(_))
    }
}
