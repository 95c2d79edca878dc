//! Tests of what values and expressions mean.

mod calendar;
mod fractions;
mod meaning;
mod properties;
mod text_forms;
mod wire;
