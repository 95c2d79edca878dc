//! Files to typed batches, and back.
