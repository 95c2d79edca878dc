//! Models of a region of cells, with bounded error.
