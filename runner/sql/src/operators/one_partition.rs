//! Takes from a new physical plan all that is there for running side by side.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlanProperties, PlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use super::batches::leading_columns;
use super::node::{Plan, leaf_properties, operator};

/// Has the inputs of a `UNION` follow one another, and makes a grouping one step and not two.
#[derive(Debug)]
pub(crate) struct OnePartition;

impl PhysicalOptimizerRule for OnePartition {
    fn name(&self) -> &str {
        "one_partition"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        plan.transform_up(in_one_partition).data()
    }
}

fn in_one_partition(step: Plan) -> Result<Transformed<Plan>> {
    if step.is::<UnionExec>() {
        return Ok(Transformed::yes(one_after_another(step)));
    }

    // DataFusion plans a partial grouping of each partition, and a final one that merges those.
    if let Some(merging) = step.downcast_ref::<AggregateExec>()
        && let Some(partial) = merging.input().downcast_ref::<AggregateExec>()
        && *partial.mode() == AggregateMode::Partial
    {
        return Ok(Transformed::yes(as_single_step(partial)?));
    }
    Ok(Transformed::no(step))
}

fn as_single_step(partial: &AggregateExec) -> Result<Plan> {
    let single = AggregateExec::try_new(
        AggregateMode::Single,
        partial.group_expr().clone(),
        partial.aggr_expr().to_vec(),
        partial.filter_expr().to_vec(),
        partial.input().clone(),
        partial.input_schema(),
    )?;
    Ok(Arc::new(single))
}

/// The name of the step that [`in_turn`] gives.
pub(super) const IN_TURN: &str = "InTurn";

/// A step that reads its inputs one after another. Of their columns it gives the first, as many as
/// `properties` has and as it names them.
pub(crate) fn in_turn(inputs: Vec<Plan>, properties: Arc<PlanProperties>) -> Plan {
    let schema = properties.eq_properties.schema().clone();
    operator(IN_TURN, properties, inputs, move |inputs, context| {
        let inputs = stream::iter(inputs.to_vec());
        let streams = inputs.map(move |input| input.execute(0, context.clone()));
        Ok(leading_columns(streams.try_flatten().boxed(), &schema))
    })
}

/// A union has a partition for each of its inputs. This step reads them in turn.
fn one_after_another(union: Plan) -> Plan {
    let properties = leaf_properties(union.schema());
    let inputs = vec![union];
    operator("OneAfterAnother", properties, inputs, |inputs, context| {
        let union = inputs[0].clone();
        let partitions = stream::iter(0..union.output_partitioning().partition_count());
        let streams = partitions.map(move |partition| union.execute(partition, context.clone()));
        Ok(streams.try_flatten().boxed())
    })
}
