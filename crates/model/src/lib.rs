//! Values, schemas, column batches, expressions and plans.
