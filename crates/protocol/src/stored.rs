//! How this crate's types are stored.

use pcube_format::stored;

use crate::{
    Parameter,
    node::{Chunk, Commit, Design, Head, Introduction, Part, Role, ShardAt, Stage, TxnId, Verdict},
};

stored!(struct Design { revision, repack_below, layout });
stored!(
    enum Verdict {
        Done(x),
        Wait,
        Refused(x),
    }
);
stored!(struct Stage { at, design, txn, position, part });
stored!(
    enum Part {
        Add(x),
        Delete(x),
        Summarize(x),
    }
);
stored!(struct Chunk { offset, total, bytes, deletions });
stored!(struct ShardAt { shard, head });
stored!(struct Head { writes, recent });
stored!(struct Commit { txn, index });
stored!(struct TxnId { session, number });
stored!(struct Introduction { nonce, role, address, zone });
stored!(
    enum Role {
        Standalone,
        Coordinator,
        Worker,
    }
);
stored!(struct Parameter { value, data_type });
