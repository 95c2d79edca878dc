//! A quick share of the simulator's seeds, and proof that it would notice a bug.

use std::fs;

use pcube_chaos::{
    Tally,
    sim::{Bug, Simulation},
};

fn seed(seed: u64) -> Simulation {
    Simulation { seed, ..Simulation::default() }
}

#[test]
fn a_few_seeds_keep_every_promise() {
    let mut total = Tally::default();
    for simulation in (0..8).map(seed) {
        total += simulation.run().unwrap_or_else(|why| panic!("{why}")).0;
    }
    assert!(total.counts.writes > 100 && total.counts.bounded_frames > 100, "{total}");
    assert!(total.events.get("log purged") > Some(&20), "{total}");
}

#[test]
fn a_seed_gives_the_same_trace_every_time() {
    let fingerprints = [8, 9, 8, 9].map(|number| seed(number).run().unwrap().1);
    assert_eq!(fingerprints[..2], fingerprints[2..]);
    assert_ne!(fingerprints[0], fingerprints[1]);

    // Whether a helper joins a scan is a race that shows only now and then, so none may exist.
    // Only Linux lists threads like this.
    let threads = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
    let mut names = threads.flat_map(|thread| fs::read_to_string(thread.path().join("comm")));
    assert_eq!(names.find(|name| name.starts_with("scan-")), None);
}

/// Seeds shift whenever pcube changes, so this searches for one that shows the bug.
fn assert_caught(bug: Bug) {
    let is_caught = |number| Simulation { bug: Some(bug), ..seed(number) }.run().is_err();
    let number = (0..100).find(|number| is_caught(*number)).expect("no seed shows the bug");
    assert_eq!(seed(number).run().err(), None, "the seed fails without the bug");
}

macro_rules! caught {
    ($($name:ident: $bug:ident,)+) => {
        $(#[test] fn $name() { assert_caught(Bug::$bug) })+
    };
}

caught! {
    acknowledging_before_fsync_is_caught: AcknowledgeBeforeFsync,
    an_unsynced_segment_is_caught: SkipSegmentSync,
    a_leaked_file_is_caught: KeepOldFiles,
    ignoring_the_key_is_caught: IgnoreKey,
    counting_a_report_twice_is_caught: CountReportTwice,
    skipping_the_envelope_update_is_caught: SkipEnvelopeUpdate,
    a_stale_read_is_caught: ReadStaleState,
    a_split_that_drops_its_tail_is_caught: DropSplitTail,
}
