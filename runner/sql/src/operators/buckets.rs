//! Dealing rows into buckets on disk by the hash of some keys, so that equal keys share a bucket.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::SchemaRef;
use datafusion::arrow::compute::take_record_batch;
use datafusion::common::hash_utils::{QualityRandomState, create_hashes};
use datafusion::common::utils::normalize_float_zero;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use futures::TryStreamExt;

use super::batches::evaluate_all;
use super::budget::Budget;
use super::node::BatchStream;
use super::spool::{Spool, SpoolWriter};

/// How many buckets rows are dealt into at a time. Each is an open file.
const BUCKETS: usize = 16;

pub(super) struct Bucketing<'a> {
    pub schema: SchemaRef,
    pub keys: &'a [Arc<dyn PhysicalExpr>],
    /// Whether a row with a null key may go anywhere, as it matches nothing. There can be very
    /// many such rows.
    pub spreads_nulls: bool,
    pub budget: &'a Budget,
}

impl Bucketing<'_> {
    /// The rows of one batch that share a bucket stay one batch there. Each `round` hashes
    /// differently, so that it can cut a bucket of the round before.
    pub(super) async fn split(&self, mut batches: BatchStream, round: u64) -> Result<Vec<Spool>> {
        let mut buckets: Vec<SpoolWriter> = (0..BUCKETS)
            .map(|_| SpoolWriter::new(self.schema.clone(), 0, self.budget))
            .collect();

        let mut next_for_null = 0;
        while let Some(batch) = batches.try_next().await? {
            let rows_by_bucket = self.assign(&batch, round, &mut next_for_null)?;
            for (bucket, rows) in buckets.iter_mut().zip(rows_by_bucket) {
                if !rows.is_empty() {
                    bucket.push(take_record_batch(&batch, &UInt32Array::from(rows))?)?;
                }
            }
        }
        buckets.into_iter().map(SpoolWriter::finish).collect()
    }

    /// For each bucket, the rows of the batch that go there. Rows whose nulls are spread take the
    /// buckets in turn, from `next_for_null` on.
    fn assign(
        &self,
        batch: &RecordBatch,
        round: u64,
        next_for_null: &mut usize,
    ) -> Result<Vec<Vec<u32>>> {
        // -0.0 equals 0.0, so the two must hash alike.
        let keys = evaluate_all(self.keys, batch)?;
        let keys: Vec<ArrayRef> = keys.iter().map(normalize_float_zero).collect();
        let mut hashes = vec![0; batch.num_rows()];
        create_hashes(&keys, &QualityRandomState::with_seed(round), &mut hashes)?;

        let mut null_masks = Vec::new();
        if self.spreads_nulls {
            null_masks.extend(keys.iter().filter_map(|key| key.logical_nulls()));
        }

        let mut rows_by_bucket = vec![Vec::new(); BUCKETS];
        for (row, hash) in hashes.into_iter().enumerate() {
            if null_masks.iter().any(|mask| mask.is_null(row)) {
                rows_by_bucket[*next_for_null].push(row as u32);
                *next_for_null = (*next_for_null + 1) % BUCKETS;
            } else {
                rows_by_bucket[(hash >> 32) as usize % BUCKETS].push(row as u32);
            }
        }
        Ok(rows_by_bucket)
    }
}
