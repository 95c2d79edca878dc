//! HTTP, the console and the PostgreSQL protocol.
