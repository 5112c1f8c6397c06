//! Stretches of rows that need not begin or end where parts do.

use taxiway_sdk::Batches;
use taxiway_sdk::prelude::*;

/// The `rows` rows of a table that follow its first `skip`.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct RowSpan {
    skip: u64,
    rows: u64,
}

impl RowSpan {
    pub fn first(rows: u64) -> Self {
        Self { skip: 0, rows }
    }

    pub fn rows(self) -> u64 {
        self.rows
    }

    /// Streams these rows of a table, in batches that are not empty.
    pub fn read(
        mut self,
        job: &Job,
        table: &Table,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        let mut batches = job.read(table)?;
        let next = move || self.take_batch(&mut batches).transpose();
        Ok(std::iter::from_fn(next))
    }

    /// Reads on to the next rows of the span, and removes them from it.
    fn take_batch(&mut self, batches: &mut Batches) -> Result<Option<RecordBatch>> {
        while self.rows > 0
            && let Some(batch) = batches.next().transpose()?
        {
            let available = batch.num_rows() as u64;
            let skipped = self.skip.min(available);
            let taken = self.rows.min(available - skipped);
            self.skip -= skipped;
            self.rows -= taken;
            if taken > 0 {
                return Ok(Some(batch.slice(skipped as usize, taken as usize)));
            }
        }
        Ok(None)
    }
}

/// Some rows of a table: the parts that hold them, and where they lie in those parts.
pub struct TableSlice {
    pub parts: Table,
    pub span: RowSpan,
}

impl TableSlice {
    pub fn whole(table: Table) -> Self {
        Self {
            span: RowSpan::first(table.rows()),
            parts: table,
        }
    }
}

/// Cuts a table into `count` slices whose sizes differ by at most one row.
pub fn split_evenly(table: &Table, count: u32) -> Vec<TableSlice> {
    let count = u64::from(count);
    let least_rows = table.rows() / count;
    let longer_slices = table.rows() % count;

    // The next slice starts at row `offset` of part `next_part`.
    let mut next_part = 0;
    let mut offset = 0;
    let mut slices = Vec::new();
    for index in 0..count {
        let first_part = next_part;
        let span = RowSpan {
            skip: offset,
            rows: least_rows + u64::from(index < longer_slices),
        };

        offset += span.rows;
        while let Some(part) = table.parts.get(next_part)
            && part.rows <= offset
        {
            offset -= part.rows;
            next_part += 1;
        }

        // A part in which the slice ends belongs to this slice and to the next.
        let end_part = next_part + usize::from(offset > 0);
        let parts = table.with_parts(&table.parts[first_part..end_part]);
        slices.push(TableSlice { parts, span });
    }
    slices
}
