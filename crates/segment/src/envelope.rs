//! The envelope of a view, from its root's summaries and its dimensions' ranks.

use pcube_bounds::{Bucket, Envelope, Histogram};
use pcube_model::Result;

use crate::{View, format::Rank, read::SegmentReader};

impl View {
    /// An envelope of its rows that has no marginals.
    pub(crate) fn summaries(&self) -> Result<Envelope> {
        self.envelope_with(Vec::new())
    }

    fn envelope_with(&self, histograms: Vec<Histogram>) -> Result<Envelope> {
        if self.rows() == 0 {
            return Ok(Envelope::default());
        }
        let (reader, _) = SegmentReader::filtered(self, None, self.stored_columns())?;
        let summaries = (0..self.stored_columns()).map(|column| reader.node(0).summary(column));
        Ok(Envelope::new(self.rows(), summaries.collect(), histograms))
    }

    /// The envelope of its rows.
    pub fn envelope(&self) -> Result<Envelope> {
        if self.is_summarized() {
            return Ok(self.cell_envelope());
        }
        let mut histograms = Vec::new();
        for column in self.segment().header.dimensions.iter().map(|dimension| dimension.column) {
            let (Some(stored), Some(dimension)) =
                (self.segment().column(column)?, self.segment().dimension(column)?)
            else {
                continue;
            };
            let bucket = |&Rank { lo, hi, rows }: &Rank| {
                (rows > 0).then(|| Bucket {
                    least: stored.coding.value(lo),
                    most: stored.coding.value(hi),
                    rows,
                })
            };
            let nulls = self.segment().rows() - u64::from(stored.extents[0].present);
            histograms.push(Histogram::new(
                column,
                nulls,
                dimension.ranks.iter().filter_map(bucket).collect(),
            ));
        }
        self.envelope_with(histograms)
    }
}
