//! Groupings and joins over rows that are dealt by hash.
//!
//! Dealing loses the rows' order, so they are numbered first. A group keeps the number of its first
//! row, and a joined row those of both sides. A sort by these gives the order of a single task.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{Array, RecordBatch};
use arrow_schema::SchemaRef;
use datafusion::common::{JoinType, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::functions_aggregate::min_max::min_udaf;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::{EquivalenceProperties, LexOrdering, PhysicalExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::joins::{HashJoinExec, HashJoinExecBuilder, PartitionMode};
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::StreamExt;
use taxiway_keys::KeyKind;
use taxiway_keys::partition::bucket_of_each;

use crate::cut::order::BITS_WITHIN_PIECE;
use crate::cut::steps::{Step, is_summarised};
use crate::errors::while_running;
use crate::operators::{
    Plan, ROW_NUMBER, by_column, column, evaluate_all, number_positions, numbered_from, operator,
    properties, result_columns, with_number,
};

type Keys = Vec<Arc<dyn PhysicalExpr>>;

fn as_a<T: ExecutionPlan>(step: &Step) -> Result<&T> {
    let unexpected = || internal_datafusion_err!("a task cannot cut {}", step.plan.name());
    step.as_a().ok_or_else(unexpected)
}

/// The rows of a piece, with a last column that numbers them.
pub(super) fn with_numbers(rows: Plan, piece: u32) -> Plan {
    let schema = rows.schema();
    let numbered_schema = with_number(&schema);
    let by_number = [by_column(&numbered_schema, schema.fields().len())];
    let ordered = properties(EquivalenceProperties::new_with_orderings(
        numbered_schema,
        [by_number],
    ));

    let first = u64::from(piece) << BITS_WITHIN_PIECE;
    operator("Numbering", ordered, vec![rows], move |inputs, context| {
        let rows = inputs[0].execute(0, context)?.boxed();
        Ok(numbered_from(first, rows, &schema))
    })
}

/// The step's columns, and then its numbers.
pub(super) fn result_schema(step: &Step) -> SchemaRef {
    let numbers = step.as_a().map_or(1, |join| number_positions(join).len());
    (0..numbers).fold(step.plan.schema(), |schema, _| with_number(&schema))
}

/// Sorts rows of [`result_schema`] by their numbers. A null, for an unmatched row, is last.
pub(super) fn in_order(step: &Step, rows: Plan) -> Result<Plan> {
    let schema = rows.schema();
    let numbers = step.plan.schema().fields().len()..schema.fields().len();
    let ordering = LexOrdering::new(numbers.map(|at| by_column(&schema, at)));
    let ordering = ordering.ok_or_else(|| internal_datafusion_err!("rows have no numbers"))?;
    Ok(Arc::new(SortExec::new(ordering, rows)))
}

/// What is dealt for a piece of a grouping's input, and its keys.
pub(super) fn grouping_input(step: &Step, rows: Plan, piece: u32) -> Result<(Plan, Keys)> {
    let grouping: &AggregateExec = as_a(step)?;
    let keys = grouping.group_expr();
    if !is_summarised(grouping) {
        return Ok((with_numbers(rows, piece), keys.input_exprs()));
    }

    // A summary has its groups in the order of their first rows, so its own order will do.
    let summary = AggregateExec::try_new(
        AggregateMode::Partial,
        keys.clone(),
        grouping.aggr_expr().to_vec(),
        grouping.filter_expr().to_vec(),
        rows,
        grouping.input_schema(),
    )?;
    Ok((with_numbers(Arc::new(summary), piece), keys.output_exprs()))
}

/// The groups of what [`grouping_input`] gave, each with the least number of its rows.
pub(super) fn grouping(step: &Step, rows: Plan) -> Result<Plan> {
    let grouping: &AggregateExec = as_a(step)?;
    let schema = rows.schema();
    let number = column(&schema, schema.fields().len() - 1);
    let first_row = AggregateExprBuilder::new(min_udaf(), vec![number])
        .schema(schema)
        .alias(ROW_NUMBER)
        .build()?;
    let mut aggregates = grouping.aggr_expr().to_vec();
    aggregates.push(Arc::new(first_row));

    let keys = grouping.group_expr();
    let (mode, keys, mut filters) = match is_summarised(grouping) {
        true => (AggregateMode::Final, keys.as_final(), Vec::new()),
        false => {
            let filters = grouping.filter_expr().to_vec();
            (AggregateMode::Single, keys.clone(), filters)
        }
    };
    filters.resize(aggregates.len(), None);

    let input_schema = grouping.input_schema();
    let new = AggregateExec::try_new(mode, keys, aggregates.clone(), filters, rows, input_schema)?;
    // The aggregates were fitted to the order of the input, which each group's rows still have.
    // `try_new` does not know of that order, and may turn one round.
    Ok(Arc::new(new.with_new_aggr_exprs(aggregates)))
}

/// The keys of the build side, which is 0, or of the probe side.
pub(super) fn join_keys(step: &Step, side: usize) -> Result<Keys> {
    let join: &HashJoinExec = as_a(step)?;
    let key_of = |(build, probe)| if side == 0 { build } else { probe };
    Ok(join.on.iter().cloned().map(key_of).collect())
}

/// The join of numbered rows. After the step's columns it has the numbers, the probe side's first.
pub(super) fn join(step: &Step, build: Plan, probe: Plan) -> Result<Plan> {
    let join: &HashJoinExec = as_a(step)?;
    let mut columns = result_columns(join);
    columns.extend(number_positions(join).into_iter().rev());
    Ok(Arc::new(join_like(join, build, probe, Some(columns))?))
}

/// The step with `probe` as its build side. Its rows come in the order of `build`.
pub(super) fn swapped_join(step: &Step, build: Plan, probe: Plan) -> Result<Plan> {
    let join: &HashJoinExec = as_a(step)?;
    let unswapped = if join.join_type == JoinType::Left {
        // DataFusion leaves unmatched rows in their places only if it knows them to be in order.
        join_like(
            join,
            with_numbers(build, 0),
            probe,
            Some(result_columns(join)),
        )?
    } else {
        let columns = join.projection.as_deref().map(<[usize]>::to_vec);
        join_like(join, build, probe, columns)?
    };
    unswapped.swap_inputs(PartitionMode::CollectLeft)
}

/// The numbers of the rows of `build` that match a row of `probe`.
pub(super) fn matches(step: &Step, build: Plan, probe: Plan) -> Result<Plan> {
    let join: &HashJoinExec = as_a(step)?;
    let numbers = Some(number_positions(join));
    let numbered = join_like(join, with_numbers(build, 0), probe, numbers)?;
    let semi_join = numbered.builder().with_type(JoinType::LeftSemi).build()?;
    Ok(Arc::new(semi_join))
}

/// A semi, anti or mark join of `build`, given the numbers of its rows that have a match.
pub(super) fn join_by_matches(step: &Step, build: Plan, numbers: Plan) -> Result<Plan> {
    let join: &HashJoinExec = as_a(step)?;
    let build = with_numbers(build, 0);
    let own_number = column(&build.schema(), number_positions(join)[0]);
    let on = vec![(own_number, column(&numbers.schema(), 0))];

    let by_number = HashJoinExecBuilder::new(build, numbers, on, join.join_type)
        .with_projection(Some(result_columns(join)))
        .with_partition_mode(PartitionMode::CollectLeft);
    Ok(Arc::new(by_number.build()?))
}

fn join_like(
    join: &HashJoinExec,
    build: Plan,
    probe: Plan,
    columns: Option<Vec<usize>>,
) -> Result<HashJoinExec> {
    HashJoinExec::try_new(
        build,
        probe,
        join.on.clone(),
        join.filter.clone(),
        &join.join_type,
        columns,
        PartitionMode::CollectLeft,
        join.null_equality,
        join.null_aware,
    )
}

pub(super) fn route_by_hash(
    keys: Keys,
    buckets: usize,
) -> impl Fn(&RecordBatch) -> taxiway_sdk::Result<Vec<u32>> {
    move |rows| {
        let mut hashed = Vec::new();
        for column in evaluate_all(&keys, rows).map_err(while_running)? {
            hashed.push(KeyKind::of(column.data_type()).read(&column)?);
        }
        Ok(bucket_of_each(&hashed, rows.num_rows(), buckets as u64, 0))
    }
}

/// `pieces` says, for each of the last columns, how many pieces its numbers come from.
pub(super) fn route_by_origin(
    pieces: Vec<usize>,
) -> impl Fn(&RecordBatch) -> taxiway_sdk::Result<Vec<u32>> {
    move |rows| {
        let columns = &rows.columns()[rows.num_columns() - pieces.len()..];
        let mut buckets = vec![0; rows.num_rows()];
        let mut first_bucket: usize = pieces.iter().sum();

        // From the last column to the first, so that the first that has a number decides.
        for (column, count) in columns.iter().zip(&pieces).rev() {
            first_bucket -= count;
            let numbers = column.as_primitive::<UInt64Type>();
            for (row, bucket) in buckets.iter_mut().enumerate() {
                if numbers.is_valid(row) {
                    let piece = numbers.value(row) >> BITS_WITHIN_PIECE;
                    *bucket = first_bucket as u32 + piece as u32;
                }
            }
        }
        Ok(buckets)
    }
}
