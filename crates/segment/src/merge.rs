//! Merge-pack: rewrites views as fresh segments, in bounded memory.

use std::{collections::BTreeSet, ops::RangeInclusive};

use pcube_model::{Batch, DataType, Layout, Result, Values};

use crate::{
    Blocks, Router, Segment, View, format::CodingHeader, read::SegmentReader, zorder::mix,
};

/// The most memory that one segment's rows take while it is built.
const MAX_BATCH_BYTES: usize = 384 << 20;

const BYTES_TO_SORT_A_ROW: usize = 20;

const SAMPLE_ROWS: usize = 16_384;

/// Rewrites the views' rows as few segments, and hands each one's bytes to `sink`. With `keep`, it
/// writes only the rows whose routing key is in the range.
///
/// Rows that do not fit one segment are parted along a Z-order of their own, so that the segments
/// do not overlap and a query cuts few of them.
pub fn merge(
    layout: &Layout,
    views: &[View],
    keep: Option<(&Router, RangeInclusive<u64>)>,
    sink: &mut dyn FnMut(Vec<u8>) -> Result<()>,
) -> Result<()> {
    Blocks::merge(views, keep.as_ref().map(|(_, range)| range), sink)?;
    let whole: Vec<View> = views.iter().filter(|view| !view.is_summarized()).cloned().collect();
    Packer::new(layout, keep, MAX_BATCH_BYTES, sink).merge(&whole)
}

/// Whether [`merge`] would make a single segment of these views' rows.
pub fn fit_one_segment(layout: &Layout, views: &[View]) -> bool {
    views.iter().map(|view| unpacked_bytes(layout, view)).sum::<usize>() <= MAX_BATCH_BYTES
}

/// About `rows` rows, spread evenly over the views.
pub fn sample(layout: &Layout, views: &[View], rows: usize) -> Result<Batch> {
    let total: u64 = views.iter().filter(|view| !view.is_summarized()).map(View::rows).sum();
    let one_in = total.div_ceil(rows.max(1) as u64).max(1);
    let mut sample = Batch::empty(&layout.types);
    let mut seen = 0;
    for view in views {
        let (reader, everything) = SegmentReader::filtered(view, None, layout.types.len())?;
        let mut stack = vec![0];
        while let Some((leaf, mut live)) = reader.next_leaf(&everything, &mut stack)? {
            let first = seen;
            seen += live.count() as u64;
            live.keep((first..seen).map(|row| mix(row) <= u64::MAX / one_in));
            if !live.is_empty() {
                sample.append(&leaf.batch(&layout.types, &live)?);
            }
        }
    }
    Ok(sample)
}

/// The rows whose key is wanted.
fn routed(batch: &Batch, router: &Router, wanted: impl Fn(u64) -> bool) -> Batch {
    let rows = (0..).zip(router.keys(batch)).filter(|&(_, key)| wanted(key));
    batch.take(&rows.map(|(row, _)| row).collect::<Vec<u32>>())
}

/// About how much memory the view's rows take as a batch.
fn unpacked_bytes(layout: &Layout, view: &View) -> usize {
    let rows = view.rows() as usize;
    let slots =
        layout.types.iter().map(|&data_type| if data_type == DataType::Text { 4 } else { 8 });
    let texts = view.segment().header.columns.iter().map(|column| match column.coding {
        CodingHeader::Text { ends, text } => (ends.bytes() + text.bytes()) as usize,
        _ => 0,
    });
    rows * (slots.sum::<usize>() + BYTES_TO_SORT_A_ROW) + texts.sum::<usize>()
}

/// Gathers rows, and encodes them at the end of each part or when they grow too many.
pub(crate) struct Packer<'a> {
    layout: &'a Layout,
    keep: Option<(&'a Router, RangeInclusive<u64>)>,
    max_bytes: usize,
    batch: Batch,
    sink: &'a mut dyn FnMut(Vec<u8>) -> Result<()>,
}

impl<'a> Packer<'a> {
    pub fn new(
        layout: &'a Layout,
        keep: Option<(&'a Router, RangeInclusive<u64>)>,
        max_bytes: usize,
        sink: &'a mut dyn FnMut(Vec<u8>) -> Result<()>,
    ) -> Self {
        Self { layout, keep, max_bytes, batch: Batch::empty(&layout.types), sink }
    }

    pub fn merge(mut self, views: &[View]) -> Result<()> {
        let layout = self.layout;
        let bytes: usize = views.iter().map(|view| unpacked_bytes(layout, view)).sum();
        if bytes > self.max_bytes {
            return self.merge_in_parts(
                views,
                (bytes * 5 / 4).div_ceil(self.max_bytes).next_power_of_two(),
            );
        }
        if self.keep.is_none() {
            self.reserve(views.iter().map(View::rows).sum::<u64>() as usize);
        }
        views
            .iter()
            .flat_map(|view| view.batches(layout, None))
            .try_for_each(|batch| self.add(batch?))?;
        self.flush()
    }

    fn merge_in_parts(&mut self, views: &[View], parts: usize) -> Result<()> {
        let types = &self.layout.types;
        let sample = sample(self.layout, views, SAMPLE_ROWS)?;
        let router = Router::from_sample(self.layout, &sample);
        let cuts = Router::cuts(router.keys(&sample), parts);
        let part_of = |key: u64| cuts.partition_point(|&cut| cut <= key);
        let readers = views.iter().map(|view| SegmentReader::filtered(view, None, types.len()));
        let readers = readers.collect::<Result<Vec<_>>>()?;

        // Leaves are compact in any Z-order, so each feeds few parts and is read few times.
        let mut leaves_of_part = vec![Vec::new(); parts];
        for (reader, everything) in &readers {
            let mut stack = vec![0];
            while let Some((leaf, rows)) = reader.next_leaf(everything, &mut stack)? {
                let keys = router.keys(&leaf.batch(types, &rows)?);
                let fed: BTreeSet<usize> = keys.into_iter().map(part_of).collect();
                fed.into_iter().for_each(|part| leaves_of_part[part].push(leaf));
            }
        }
        for (part, leaves) in leaves_of_part.into_iter().enumerate() {
            for leaf in leaves {
                let batch = leaf.batch(types, &leaf.live())?;
                self.add(routed(&batch, &router, |key| part_of(key) == part))?;
            }
            self.flush()?;
        }
        Ok(())
    }

    /// Reserves room for the rows ahead. Growing by doubling would copy them, and touch twice the
    /// memory.
    fn reserve(&mut self, rows: usize) {
        for column in &mut self.batch.columns {
            match &mut column.values {
                Values::Int(ints) => ints.reserve(rows),
                Values::Wide(ints) => ints.reserve(rows),
                Values::Float(floats) => floats.reserve(rows),
                Values::Text { codes, .. } => codes.reserve(rows),
            }
        }
    }

    fn add(&mut self, mut rows: Batch) -> Result<()> {
        if let Some((router, range)) = &self.keep {
            rows = routed(&rows, router, |key| range.contains(&key));
        }
        self.batch.append(&rows);
        let bytes = self.batch.heap_bytes() + self.batch.rows() * BYTES_TO_SORT_A_ROW;
        let nearly_full = self.batch.rows() > Segment::MAX_ROWS - Layout::MAX_LEAF_ROWS as usize;
        if bytes > self.max_bytes + self.max_bytes / 4 || nearly_full {
            self.flush()
        } else {
            Ok(())
        }
    }

    fn flush(&mut self) -> Result<()> {
        let batch = std::mem::replace(&mut self.batch, Batch::empty(&self.layout.types));
        if batch.rows() == 0 { Ok(()) } else { (self.sink)(Segment::encode(self.layout, &batch)?) }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use pcube_model::Value;

    use super::*;

    #[test]
    fn rows_too_many_for_one_segment_become_segments_that_do_not_overlap() {
        let layout = Layout::new(vec![DataType::BigInt], vec![0], 64);
        let open =
            |bytes: Vec<u8>| View::new(Arc::new(Segment::from_bytes("", bytes.into()).unwrap()));
        let strided = |first: i64| {
            let batch =
                Batch { columns: vec![Values::Int((first..8000).step_by(2).collect()).into()] };
            open(Segment::encode(&layout, &batch).unwrap())
        };
        let mut merged = Vec::new();
        let mut keep = |bytes| {
            merged.push(open(bytes));
            Ok(())
        };
        Packer::new(&layout, None, 80_000, &mut keep).merge(&[strided(0), strided(1)]).unwrap();

        assert_eq!(merged.len(), 4);
        let mut next = 0;
        for view in merged {
            let span = view.envelope().unwrap().span(0);
            assert_eq!(span.lo, Some(Value::from(next)));
            next += view.rows() as i64;
            assert_eq!(span.hi, Some(Value::from(next - 1)));
        }
        assert_eq!(next, 8000);
    }
}
