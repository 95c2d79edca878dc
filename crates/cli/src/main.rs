//! A distributed aggregation database whose answers say how wrong they can be.

fn main() {}
