//! Many Raft groups on one node, over any state machine and any transport.
