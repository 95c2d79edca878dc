//! What a worker and a coordinator would supply.

use std::sync::{Arc, LazyLock};

use pcube_exec::{Progress, Report, Resources};
use pcube_model::{Limits, Plan, Query, Scan};
use pcube_scan::Scanner;

pub static RESOURCES: LazyLock<Arc<Resources>> = LazyLock::new(Resources::of_machine);

/// So small that plain rows take many pages.
const PAGE_BYTES: usize = 2000;

pub fn scanner(scan: &Scan) -> Scanner {
    Scanner::new(Arc::new(scan.clone()), &RESOURCES, &Arc::default())
}

pub fn progress(query: &Query, limits: Limits, watched: bool, first: Vec<Report>) -> Progress {
    Progress::new(&Plan::new("t".into(), query.clone()), limits, watched, PAGE_BYTES, first)
}
