//! Tests of what values and expressions mean.

mod calendar;
mod fractions;
mod meaning;
mod properties;
mod random;
mod text_forms;
mod wire;
