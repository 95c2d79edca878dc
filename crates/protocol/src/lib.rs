//! RPC services, messages and frames.
