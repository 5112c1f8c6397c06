//! Groups in memory, with their aggregates so far.
//!
//! The aggregates are DataFusion's. The keys are numbered by [`Groups`], which for keys of several
//! columns takes a fraction of the time that DataFusion's table does.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::common::utils::normalize_float_zero;
use datafusion::error::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::{GroupsAccumulatorAdapter, PhysicalExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{
    AggregateExec, AggregateInputMode, AggregateOutputMode, aggregate_expressions,
};
use taxiway_keys::{Groups, first_positions};

use super::batches::{batch_of, evaluate_all, with_number};
use crate::errors::as_datafusion;

pub(super) struct GroupTable<'a> {
    step: &'a AggregateExec,
    groups: Groups,
    /// The number of each group's first row.
    first_rows: Vec<u64>,
    aggregates: Vec<Aggregate>,
}

struct Aggregate {
    /// Its arguments, or its state if the step merges states.
    inputs: Vec<Arc<dyn PhysicalExpr>>,
    filter: Option<Arc<dyn PhysicalExpr>>,
    accumulator: Box<dyn GroupsAccumulator>,
}

impl<'a> GroupTable<'a> {
    pub(super) fn new(step: &'a AggregateExec) -> Result<Self> {
        let key_count = step.group_expr().num_group_exprs();
        let inputs = aggregate_expressions(step.aggr_expr(), step.mode(), key_count)?;

        let mut aggregates = Vec::new();
        for (position, inputs) in inputs.into_iter().enumerate() {
            aggregates.push(Aggregate {
                inputs,
                filter: step.filter_expr()[position].clone(),
                accumulator: accumulator_for(&step.aggr_expr()[position])?,
            });
        }
        Ok(Self {
            step,
            groups: Groups::default(),
            first_rows: Vec::new(),
            aggregates,
        })
    }

    /// Adds rows that have the columns of the step's input, then its keys, and then their numbers.
    pub(super) fn add(&mut self, rows: &RecordBatch) -> Result<()> {
        let input_width = self.step.input().schema().fields().len();
        let last = rows.num_columns() - 1;
        let keys = &rows.columns()[input_width..last];
        let row_numbers = rows.column(last).as_primitive::<UInt64Type>().values();

        // The group of both zeros is called 0, whichever came first.
        let keys: Vec<ArrayRef> = keys.iter().map(normalize_float_zero).collect();
        let numbers = self.groups.insert(&keys).map_err(as_datafusion)?;
        let count = self.groups.count();
        let new_groups = self.first_rows.len()..count;
        for position in first_positions(&numbers, new_groups) {
            self.first_rows.push(row_numbers[position as usize]);
        }

        let groups: Vec<usize> = numbers.iter().map(|&number| number as usize).collect();
        for aggregate in &mut self.aggregates {
            let values = evaluate_all(&aggregate.inputs, rows)?;
            let accumulator = &mut aggregate.accumulator;
            if self.step.mode().input_mode() == AggregateInputMode::Partial {
                accumulator.merge_batch(&values, &groups, count)?;
                continue;
            }
            let filter = evaluate_all(aggregate.filter.as_slice(), rows)?;
            let filter = filter.first().map(|passes| passes.as_boolean());
            accumulator.update_batch(&values, &groups, filter, count)?;
        }
        Ok(())
    }

    /// About how many bytes it holds.
    pub(super) fn memory(&self) -> usize {
        let states = self.aggregates.iter().map(|one| one.accumulator.size());
        self.groups.memory() + size_of_val(self.first_rows.as_slice()) + states.sum::<usize>()
    }

    /// The step's result in the order in which the groups appeared, with one more column: the
    /// number of each one's first row.
    pub(super) fn finish(mut self) -> Result<Vec<RecordBatch>> {
        if self.first_rows.is_empty() {
            return Ok(Vec::new());
        }

        let mut results = Vec::new();
        for Aggregate { accumulator, .. } in &mut self.aggregates {
            match self.step.mode().output_mode() {
                AggregateOutputMode::Partial => results.extend(accumulator.state(EmitTo::All)?),
                AggregateOutputMode::Final => results.push(accumulator.evaluate(EmitTo::All)?),
            }
        }
        results.push(Arc::new(UInt64Array::from(self.first_rows)));

        let schema = with_number(&self.step.schema());
        let mut batches = Vec::new();
        let mut start = 0;
        for mut columns in self.groups.into_keys() {
            let rows = columns[0].len();
            columns.extend(results.iter().map(|column| column.slice(start, rows)));
            batches.push(batch_of(&schema, columns, rows)?);
            start += rows;
        }
        Ok(batches)
    }
}

fn accumulator_for(aggregate: &Arc<AggregateFunctionExpr>) -> Result<Box<dyn GroupsAccumulator>> {
    if aggregate.groups_accumulator_supported() {
        return aggregate.create_groups_accumulator();
    }
    let aggregate = aggregate.clone();
    let for_one_group = move || aggregate.create_accumulator();
    Ok(Box::new(GroupsAccumulatorAdapter::new(for_one_group)))
}
