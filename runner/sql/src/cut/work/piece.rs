//! The plan of one piece: the query's, with [`Feeds`] in place of some steps.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use futures::{StreamExt, TryStreamExt, stream};
use indexmap::IndexMap;
use taxiway_cache::Store;
use taxiway_sdk::Table;

use super::numbered;
use crate::cut::dealt::{DealtReader, with_nulls_allowed};
use crate::cut::order::{Feed, Feeds, Numbered, Shares, input_name};
use crate::cut::steps::Step;
use crate::errors::as_datafusion;
use crate::operators::{
    Plan, batch_of, in_turn, leaf_properties, limited, operator, slices, with_number,
};
use crate::scan::Scan;

pub(super) struct Builder<'a> {
    /// The task's.
    pub inputs: &'a IndexMap<String, Table>,
    pub store: &'a Arc<Store>,
}

impl Builder<'_> {
    pub(super) fn build(&self, step: &Step, feeds: &Feeds) -> Result<Plan> {
        // Whatever stands in for a step claims its order, on which the next step may rely.
        let properties = step.plan.properties().clone();
        let Some(feed) = feeds.get(&step.number) else {
            if step.as_a::<Scan>().is_some() {
                return internal_err!("a task was given no parts to scan");
            }
            return self.as_planned(step, feeds);
        };

        let stand_ins = match feed {
            Feed::Parts { table, parts } => {
                let table = self.inputs.get(&input_name(table, parts));
                let Some((scan, table)) = step.as_a::<Scan>().zip(table) else {
                    return internal_err!("a task was not given its parts");
                };
                return Ok(scan.of_parts(table));
            }
            Feed::Rows(shares) => return Ok(self.read(shares, properties)),
            Feed::First(rows) => return Ok(limited(self.as_planned(step, feeds)?, Some(*rows))),
            Feed::Chain(pieces) => {
                let plans = pieces.iter().map(|feeds| self.build(step, feeds));
                plans.collect::<Result<_>>()?
            }
            Feed::Branch(branch) => vec![self.build(&step.inputs[0].inputs[*branch], feeds)?],
            Feed::Swapped => {
                let build = self.build(&step.inputs[0], feeds)?;
                let probe = self.build(&step.inputs[1], feeds)?;
                vec![numbered::swapped_join(step, build, probe)?]
            }
            Feed::Matched(shares) => {
                let build = self.build(&step.inputs[0], feeds)?;
                let numbers = self.read(shares, leaf_properties(with_number(&Schema::empty())));
                vec![numbered::join_by_matches(step, build, numbers)?]
            }
            Feed::AsDealt(rows) => vec![self.numbered(step, rows)?],
            Feed::InOrder(rows) => vec![numbered::in_order(step, self.numbered(step, rows)?)?],
        };
        Ok(in_turn(stand_ins, properties))
    }

    fn as_planned(&self, step: &Step, feeds: &Feeds) -> Result<Plan> {
        let inputs = step.inputs.iter().map(|input| self.build(input, feeds));
        replace_children_if_necessary(step.plan.clone(), inputs.collect::<Result<_>>()?)
    }

    /// Has the scalar subqueries of `root` give their values before `plan` starts.
    pub(super) fn with_subqueries(&self, plan: Plan, root: &Step, feeds: &Feeds) -> Result<Plan> {
        let mut inputs = vec![plan];
        for subquery in &root.inputs[1..] {
            inputs.push(self.build(subquery, feeds)?);
        }
        replace_children_if_necessary(root.plan.clone(), inputs)
    }

    /// Rows of a grouping or a join, with their numbers.
    pub(super) fn numbered(&self, step: &Step, rows: &Numbered) -> Result<Plan> {
        let read = |shares, schema| self.read(shares, leaf_properties(schema));
        match rows {
            Numbered::Rows(shares) => Ok(read(shares, numbered::result_schema(step))),
            Numbered::Groups(shares) => {
                let (as_dealt, _) = numbered::grouping_input(step, step.inputs[0].plan.clone(), 0)?;
                numbered::grouping(step, read(shares, as_dealt.schema()))
            }
            Numbered::Pairs { build, probe } => {
                let schema_of = |side: usize| with_number(&step.inputs[side].plan.schema());
                numbered::join(step, read(build, schema_of(0)), read(probe, schema_of(1)))
            }
        }
    }

    fn read(&self, shares: &Shares, properties: Arc<PlanProperties>) -> Plan {
        let shares = shares.clone();
        let store = self.store.clone();
        let schema = properties.eq_properties.schema().clone();
        operator("Dealt", properties, Vec::new(), move |_, context| {
            let reader = DealtReader::new(shares.clone(), &schema, store.clone());
            let schema = schema.clone();
            let batch_rows = context.session_config().batch_size();
            let in_slices = move |batch: taxiway_sdk::Result<RecordBatch>| -> Result<_> {
                let (_, columns, rows) = batch.map_err(as_datafusion)?.into_parts();
                let batch = batch_of(&schema, columns, rows)?;
                let slices: Vec<_> = slices(&batch, batch_rows).map(Ok).collect();
                Ok(stream::iter(slices))
            };
            let batches = stream::iter(reader.map_err(as_datafusion)?);
            Ok(batches.map(in_slices).try_flatten().boxed())
        })
    }

    /// A few rows, as one batch.
    pub(super) fn read_all(&self, shares: &Shares, schema: &SchemaRef) -> Result<RecordBatch> {
        let reader = DealtReader::new(shares.clone(), schema, self.store.clone());
        let batches = reader.and_then(Iterator::collect::<taxiway_sdk::Result<Vec<_>>>);
        let batches = batches.map_err(as_datafusion)?;
        Ok(concat_batches(&with_nulls_allowed(schema), &batches)?)
    }
}
