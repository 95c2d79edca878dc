//! Equality and `IN` on a cuboid's second coordinate: its tree and planes against compressed bitmaps.
//!
//! `cargo bench -p pcube-scan --bench bitmaps -F roaring` prints a Markdown table.
//! The tree's time is a whole scan, from
//! opening the cursor to its report. The bitmaps get every advantage: they are in memory, one for
//! each value, and the sums that they select are read from a plain array.

use std::{hint::black_box, sync::Arc, time::Instant};

use pcube_exec::{Effort, Resources};
use pcube_model::{
    Aggregate, AggregateFunction, Batch, Cube, Cuboid, DataType, Expr, Layout, Level, Result, Scan,
    Values,
};
use pcube_scan::{Cursor, Scanner, refine};
use pcube_segment::{Segment, View, inventory};
use rand::{prelude::*, seq::index};
use roaring::{MultiOps, RoaringBitmap};

/// About as many as the largest cuboid of a full segment has at the default budget.
const CELLS: usize = 200_000;
const ROWS_A_CELL: usize = 4;

/// How many values the second coordinate has, and how many of them each first one occurs with.
const SHAPES: [(usize, usize); 4] = [(10, 10), (200, 200), (200, 40), (10_000, 100)];

struct Subject {
    view: View,
    bitmaps: Vec<RoaringBitmap>,
    sums: Vec<i64>,
}

impl Subject {
    fn new(values: usize, run: usize, random: &mut StdRng) -> Result<Self> {
        let (mut bitmaps, mut sums) = (vec![RoaringBitmap::new(); values], Vec::new());
        let mut columns = [(); 3].map(|()| Vec::new());
        for first in 0..CELLS / run {
            let mut seconds = index::sample(random, values, run).into_vec();
            seconds.sort_unstable();
            for second in seconds {
                let amounts = [(); ROWS_A_CELL].map(|()| random.random_range(0..1_000_000));
                bitmaps[second].insert(sums.len() as u32);
                sums.push(amounts.iter().sum());
                columns[0].extend([first as i64; ROWS_A_CELL]);
                columns[1].extend([second as i64; ROWS_A_CELL]);
                columns[2].extend(amounts);
            }
        }
        bitmaps.iter_mut().for_each(|bitmap| _ = bitmap.optimize());
        let mut layout = Layout::new(vec![DataType::BigInt; 3], vec![0], Layout::DEFAULT_LEAF_ROWS);
        layout.cubes.push(Cube {
            name: "c".into(),
            columns: vec![0, 1],
            measures: vec![2],
            budget: 10.0,
            cuboids: vec![Cuboid { levels: vec![Level::exact(0), Level::exact(1)] }],
            max_error: None,
        });
        let batch = Batch { columns: columns.map(|ints| Values::Int(ints).into()).into() };
        let segment = Segment::from_bytes("", Segment::encode(&layout, &batch)?.into())?;
        Ok(Self { view: View::new(Arc::new(segment)), bitmaps, sums })
    }

    fn by_tree(&self, wanted: &[usize]) -> Result<f64> {
        let column = |at| Expr::column(at, DataType::BigInt);
        let literal = |&value: &usize| Expr::literal((value as i64).into(), DataType::BigInt);
        let sum = Aggregate { function: AggregateFunction::Sum, argument: column(2), filter: None };
        let filter = Some(column(1).in_list(wanted.iter().map(literal).collect())?);
        let scan = Scan { filter, keys: Vec::new(), aggregates: vec![sum], listing: None };
        let resources = Resources::of_machine();
        let scanner = Scanner::new(Arc::new(scan), &resources, &Arc::default());
        median_micros(|| {
            let mut cursor = Cursor::open(&scanner, vec![self.view.clone()])?;
            refine(&mut [(&mut cursor, Effort::FULL)], &resources.pool, &|| false);
            assert!(!cursor.report()?.cuboids.is_empty(), "the scan must go by the cuboid");
            Ok(())
        })
    }

    fn by_bitmaps(&self, wanted: &[usize]) -> Result<f64> {
        median_micros(|| {
            let cells = wanted.iter().map(|&value| &self.bitmaps[value]).union();
            black_box(cells.iter().map(|cell| self.sums[cell as usize]).sum::<i64>());
            Ok(())
        })
    }
}

fn median_micros(work: impl Fn() -> Result<()>) -> Result<f64> {
    let time = |_| {
        let start = Instant::now();
        work().map(|()| start.elapsed())
    };
    let mut times = (0..201).map(time).collect::<Result<Vec<_>>>()?;
    times.sort_unstable();
    Ok(times[times.len() / 2].as_secs_f64() * 1e6)
}

fn main() -> Result<()> {
    let random = &mut StdRng::seed_from_u64(1);
    println!(
        "| Values | Density | Coordinates | Bitmaps would add | `=`: tree, bitmap | `IN` of 5: tree, bitmaps |"
    );
    println!("|---|---|---|---|---|---|");
    for (values, run) in SHAPES {
        let subject = Subject::new(values, run, random)?;
        let held = inventory(std::slice::from_ref(&subject.view))?.cuboids[0];
        let percent = |bytes: u64| 100.0 * bytes as f64 / held.bytes as f64;
        let bitmap_bytes: usize = subject.bitmaps.iter().map(RoaringBitmap::serialized_size).sum();
        let (coordinates, bitmaps) = (percent(held.coordinate_bytes), percent(bitmap_bytes as u64));
        print!("| {values} | {}% | {coordinates:.1}% | {bitmaps:.0}% |", 100 * run / values);
        for length in [1, 5] {
            let wanted = index::sample(random, values, length).into_vec();
            print!(
                " {:.0} µs, {:.1} µs |",
                subject.by_tree(&wanted)?,
                subject.by_bitmaps(&wanted)?
            );
        }
        println!();
    }
    Ok(())
}
