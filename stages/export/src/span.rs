//! Stretches of rows that need not begin or end where parts do.

use taxiway_sdk::prelude::*;

#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Span {
    pub skip: u64,
    pub rows: u64,
}

impl Span {
    /// Streams these rows of a table, in batches that are not empty.
    pub fn read(
        mut self,
        job: &Job,
        table: &Table,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        let mut batches = job.read(table)?;
        let mut next = move || {
            while self.rows > 0
                && let Some(batch) = batches.next().transpose()?
            {
                let skipped = self.skip.min(batch.num_rows() as u64);
                let taken = self.rows.min(batch.num_rows() as u64 - skipped);
                self = Self {
                    skip: self.skip - skipped,
                    rows: self.rows - taken,
                };
                if taken > 0 {
                    return Ok(Some(batch.slice(skipped as usize, taken as usize)));
                }
            }
            Ok(None)
        };
        Ok(std::iter::from_fn(move || next().transpose()))
    }
}

/// Cuts a table into `count` spans whose sizes differ by at most one row, each with the parts that it touches.
pub fn even(table: &Table, count: u32) -> Vec<(Span, Table)> {
    let (size, larger) = (
        table.rows() / u64::from(count),
        table.rows() % u64::from(count),
    );
    let (mut parts, mut skip) = (table.parts.as_slice(), 0);
    let span = |index| {
        let span = Span {
            skip,
            rows: size + u64::from(index < larger),
        };
        let from = parts;
        skip += span.rows;
        while let Some((part, rest)) = parts.split_first().filter(|(part, _)| part.rows <= skip) {
            skip -= part.rows;
            parts = rest;
        }
        let touched = from.len() - parts.len() + usize::from(skip > 0);
        (span, table.with_parts(&from[..touched]))
    };
    (0..u64::from(count)).map(span).collect()
}
