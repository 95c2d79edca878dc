//! A table with a column of each kind, and every way to read a segment of it.

use std::sync::{Arc, LazyLock};

use pcube_exec::{Effort, Progress, Resources};
use pcube_model::{
    Batch, Cube, Cuboid, DataType, Field, Layout, Level, Limits, MaxError, Plan, Result, Schema,
    Value,
};
use pcube_scan::{Cursor, Scanner, refine};
use pcube_segment::{Segment, Summarizer, View, merge};
use pcube_sql::{Catalog, RegionStatement, Statement, Summarizing};

const COLUMNS: [(&str, DataType); 5] = [
    ("day", DataType::Date),
    ("shop", DataType::Text),
    ("qty", DataType::BigInt),
    ("mass", DataType::Double),
    ("price", DataType::Decimal { precision: 38, scale: 2 }),
];

const QUERIES: [&str; 6] = [
    "SELECT count(*), sum(qty), avg(mass), stddev(price) FROM t WHERE day > DATE '1970-01-09' AND shop <> 's1'",
    "SELECT shop, sum(price), min(mass), max(day) FROM t WHERE qty < 40 GROUP BY shop",
    "SELECT date_trunc('week', day), sum(mass), var_pop(qty) FROM t GROUP BY 1",
    "SELECT count(DISTINCT shop), percentile_cont(0.5) WITHIN GROUP (ORDER BY qty) FROM t",
    "SELECT * FROM t WHERE shop LIKE 's%' ORDER BY qty LIMIT 3",
    "SELECT shop, count(*), sum(qty), sum(mass) FROM t WHERE day < DATE '1970-01-15' GROUP BY shop",
];

struct OneTable(Schema);

impl Catalog for OneTable {
    fn schema(&self, _: &str) -> Option<&Schema> {
        Some(&self.0)
    }

    fn tables(&self) -> Vec<String> {
        vec!["t".into()]
    }

    fn now(&self) -> i64 {
        0
    }
}

fn plan(sql: &str) -> Statement {
    let fields = COLUMNS.map(|(name, data_type)| Field::new(name, data_type)).into();
    pcube_sql::plan(sql, &OneTable(Schema { fields }), &[]).expect("the statement is valid")
}

static PLANS: LazyLock<[Plan; 6]> = LazyLock::new(|| {
    QUERIES.map(|sql| match plan(sql) {
        Statement::Select(plan) => plan,
        other => panic!("{sql} gives {other:?}"),
    })
});

/// A segment of cells in place of `rows(count)`, with the given `WITH (...)` clause.
pub fn summarized(count: i64, options: &str) -> Result<Vec<u8>> {
    let sql = format!("ALTER TABLE t SUMMARIZE BY (day, shop) KEEP (qty, mass) {options}");
    let Statement::Region(RegionStatement::Summarize(Summarizing::Once(_, summarize))) = plan(&sql)
    else {
        panic!("{sql}")
    };
    let mut summarizer = Summarizer::new(&summarize.recipe, COLUMNS.len());
    summarizer.add_rows(&rows(count), &layout(1).types)?;
    Ok(summarizer.finish(&[], &[])?.deal(&[0..=u64::MAX], 0)?.remove(0).1)
}

/// A segment of `rows(count)` with a cuboid inside.
pub fn cubed(count: i64, max_error: Option<MaxError>) -> Result<Vec<u8>> {
    let cuboids = vec![Cuboid { levels: vec![Level::exact(1), Level::exact(0)] }];
    let mut layout = layout(1024);
    layout.cubes = vec![Cube {
        name: "c".into(),
        columns: vec![0, 1],
        measures: vec![2, 3],
        budget: 10.0,
        cuboids,
        max_error,
    }];
    Segment::encode(&layout, &rows(count))
}

pub fn layout(leaf_rows: u32) -> Layout {
    Layout::new(COLUMNS.map(|(_, data_type)| data_type).into(), vec![0, 1, 2], leaf_rows)
}

pub fn rows(count: i64) -> Batch {
    let row = |n: i64| {
        let mass = if n % 9 == 4 { Value::Null } else { (n as f64 / 3.0).into() };
        let price = Value::Int(i128::from(n % 4) << 100 | i128::from(n % 3));
        vec![
            (n % 20).into(),
            format!("s{}", n % 7).as_str().into(),
            (n * 7 % 90).into(),
            mass,
            price,
        ]
    };
    Batch::from_rows(&layout(1).types, &(0..count).map(row).collect::<Vec<_>>())
}

/// Rewrites the checksums to match, so that the damage reaches the decoders behind them.
pub fn mend_checksums(bytes: &mut [u8]) -> Option<()> {
    let trailer = bytes.len().checked_sub(24)?;
    let body_len = u64::from_le_bytes(*bytes[trailer..].first_chunk()?);
    let (body, rest) = bytes[..trailer].split_at_mut_checked(body_len.try_into().ok()?)?;
    for (block, checksum) in body.chunks(64 << 10).zip(rest.chunks_exact_mut(4)) {
        checksum.copy_from_slice(&crc32fast::hash(block).to_le_bytes());
    }
    let checksum = crc32fast::hash(&bytes[body_len as usize..trailer + 12]);
    bytes[trailer + 12..][..4].copy_from_slice(&checksum.to_le_bytes());
    Some(())
}

/// Lists, queries, deletes from and merges a segment. Each may fail, but none may panic.
pub fn read(bytes: Vec<u8>) {
    let Ok(segment) = Segment::from_bytes("fuzz", bytes.into()) else { return };
    // Equal rows take no room, so a small file can honestly hold millions.
    if segment.rows() > 100_000 {
        return;
    }
    let (view, layout) = (View::new(Arc::new(segment)), layout(8));
    view.envelope().ok();
    for block in view.blocks() {
        view.explain(block, 3).ok();
    }
    view.batches(&layout, None).try_for_each(|batch| batch.map(drop)).ok();
    for query in PLANS.iter() {
        answer(query, &view).ok();
    }
    if let Ok((rest, _)) = view.delete(PLANS[1].leaf().query.scan.filter.as_ref()) {
        answer(&PLANS[0], &rest).ok();
        merge(&layout, &[rest], None, &mut |_| Ok(())).ok();
    }
}

fn answer(plan: &Plan, view: &View) -> Result<()> {
    let resources = Resources::single_threaded();
    let scan = Arc::new(plan.leaf().query.scan.clone());
    let mut cursor =
        Cursor::open(&Scanner::new(scan, &resources, &Arc::default()), vec![view.clone()])?;
    let mut progress =
        Progress::new(plan, Limits::default(), true, usize::MAX, vec![cursor.report()?]);
    for effort in [Effort { steps: Some(2), ..Effort::FULL }, Effort::FULL] {
        progress.answer()?;
        refine(&mut [(&mut cursor, effort)], &resources.pool, &|| false);
        progress.update(0, cursor.report()?);
    }
    progress.answer().map(drop)
}
