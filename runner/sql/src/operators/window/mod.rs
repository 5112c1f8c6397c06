//! Window functions. Their rows come sorted by partition, and within it by their `ORDER BY`.
//!
//! Those that need only the rows up to a little beyond their own are [`streamed`], by DataFusion
//! where [`kernels`] has none. The others need their [`whole`] partition.

mod kernels;
mod running;
mod runs;
mod streamed;
mod whole;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, WindowExpr};
use datafusion::physical_plan::InputOrderMode;
use datafusion::physical_plan::windows::BoundedWindowAggExec;
use futures::StreamExt;

use self::kernels::Kernel;
use super::batches::projected;
use super::budget::Budget;
use super::node::{Plan, operator};

/// `window` is a step that computes these functions over sorted rows.
pub(super) fn replace(
    window: &Plan,
    functions: &[Arc<dyn WindowExpr>],
    budget: &Budget,
) -> Result<Option<Plan>> {
    // `array_agg` alone may still have a FILTER, and the columns that a FILTER reads cannot be
    // asked for.
    if functions.iter().any(is_array_agg) {
        return Ok(None);
    }

    let (mut by_datafusion, mut by_kernel, mut by_partition) = (Vec::new(), Vec::new(), Vec::new());
    for (position, function) in functions.iter().enumerate() {
        if !function.uses_bounded_memory() {
            by_partition.push(position);
        } else if Kernel::of(function)?.is_some() {
            by_kernel.push(position);
        } else {
            by_datafusion.push(position);
        }
    }
    if by_datafusion.len() == functions.len() {
        return Ok(None);
    }

    // Each kind has a step of its own. DataFusion's is first, because it asks how its input is
    // sorted.
    let at = |positions: &[usize]| positions.iter().map(|&at| functions[at].clone()).collect();
    let mut step = window.children()[0].clone();
    let input_width = step.schema().fields().len();
    if !by_datafusion.is_empty() {
        let (mode, can_repartition) = (InputOrderMode::Sorted, false);
        let bounded =
            BoundedWindowAggExec::try_new(at(&by_datafusion), step, mode, can_repartition);
        step = Arc::new(bounded?);
    }
    if !by_kernel.is_empty() {
        step = streamed::step(step, at(&by_kernel), budget)?;
    }
    if !by_partition.is_empty() {
        step = whole::step(step, at(&by_partition), budget)?;
    }

    // That changes the order of the functions' columns, which a projection restores.
    let mut columns: Vec<usize> = (0..input_width + functions.len()).collect();
    let as_computed = [by_datafusion, by_kernel, by_partition].concat();
    for (computed_at, planned_at) in as_computed.into_iter().enumerate() {
        columns[input_width + planned_at] = input_width + computed_at;
    }

    let schema = window.schema();
    let properties = window.properties().clone();
    let step = operator("Windows", properties, vec![step], move |inputs, context| {
        let rows = inputs[0].execute(0, context)?.boxed();
        Ok(projected(rows, columns.clone(), schema.clone()))
    });
    Ok(Some(step))
}

fn is_array_agg(function: &Arc<dyn WindowExpr>) -> bool {
    let aggregate: Option<&PlainAggregateWindowExpr> = function.as_any().downcast_ref();
    aggregate.is_some_and(|aggregate| aggregate.get_aggregate_expr().fun().name() == "array_agg")
}
