//! The catalog state machine, fan-out and merge, commits and placement.
