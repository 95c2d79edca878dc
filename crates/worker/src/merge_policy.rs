//! Which runs of segments to merge.
//!
//! A run is merged only with others that are together at least as large. So a row's run doubles
//! each time it is rewritten, and both the rewrites and the runs grow with the logarithm of size.

/// Under a stream of writes, waiting for this many runs saves rewrites.
const BUSY_WIDTH: usize = 4;

/// A run is repacked alone once more than this share of it is deleted.
const MAX_DELETED_PERCENT: u64 = 15;

/// The segments that one write or one merge made.
#[derive(Clone, Copy, Debug, Default)]
pub struct Run {
    pub id: u64,
    pub rows: u64,
    pub deleted: u64,
    /// Whether the table's layout has changed since.
    pub is_outdated: bool,
}

/// The runs that are worth merging now, if any.
pub fn due(mut runs: Vec<Run>, is_idle: bool) -> Vec<u64> {
    runs.sort_by_key(|run| run.rows);
    let (mut smaller_rows, mut width) = (0, 0);
    for (index, run) in runs.iter().enumerate() {
        if run.rows <= smaller_rows {
            width = index + 1;
        }
        smaller_rows += run.rows;
    }
    if width >= if is_idle { 2 } else { BUSY_WIDTH } {
        return runs[..width].iter().map(|run| run.id).collect();
    }
    let is_worn = |run: &&Run| {
        run.is_outdated || run.deleted * 100 > (run.rows + run.deleted) * MAX_DELETED_PERCENT
    };
    runs.iter().filter(is_worn).take(1).map(|run| run.id).collect()
}

/// Every run, unless merging them would change nothing.
pub fn all(runs: &[Run]) -> Vec<u64> {
    match runs {
        [only] if only.deleted == 0 && !only.is_outdated => Vec::new(),
        _ => runs.iter().map(|run| run.id).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rewrites_and_runs_stay_logarithmic() {
        const WRITES: u64 = 1 << 14;
        let (mut runs, mut rewritten, mut most_runs) = (Vec::new(), 0, 0);
        for id in 0..WRITES {
            runs.push(Run { id, rows: 1, ..Run::default() });
            let chosen = due(runs.clone(), false);
            let merged = runs.extract_if(.., |run| chosen.contains(&run.id));
            let rows = merged.map(|run| run.rows).sum();
            runs.extend(chosen.first().map(|&id| Run { id, rows, ..Run::default() }));
            rewritten += rows;
            most_runs = most_runs.max(runs.len());
        }
        assert!(rewritten <= 8 * WRITES, "each row was rewritten {} times", rewritten / WRITES);
        assert!(most_runs <= 16, "there were {most_runs} runs");
    }

    #[test]
    fn a_run_is_repacked_once_enough_of_it_is_deleted() {
        let run = |deleted| vec![Run { id: 7, rows: 100 - deleted, deleted, is_outdated: false }];
        assert!(due(run(15), true).is_empty());
        assert_eq!(due(run(16), true), [7]);
    }
}
