//! Which cut each kind of step gets.

use std::sync::Arc;

use datafusion::physical_expr::window::WindowExpr;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use taxiway_keys::partition::memory_of;
use taxiway_sdk::{Result, Table};

use super::cutter::Cutter;
use super::pieces::{Need, Piece, as_computed};
use super::{group, join, sort};
use crate::cut::order::{Feed, Size};
use crate::cut::steps::{Step, is_summarised, position_of};
use crate::scan::Scan;

/// The pieces of a step. There is at least one.
pub(super) fn cut(cutter: &Cutter, step: &Step) -> Result<Vec<Piece>> {
    cut_for(cutter, step, Need::InOrder)
}

fn cut_for(cutter: &Cutter, step: &Step, mut need: Need) -> Result<Vec<Piece>> {
    let plan = &step.plan;
    // A later step may have been planned to count on such an order.
    if need == Need::AnyOrder && plan.output_ordering().is_some() {
        need = Need::InOrder;
    }
    let input_for = |side: usize, need| cut_for(cutter, &step.inputs[side], need);
    let input = |side: usize| input_for(side, Need::InOrder);

    if let Some(scan) = step.as_a::<Scan>() {
        return Ok(scan_pieces(cutter, step, scan));
    }
    if let Some(sorting) = step.as_a::<SortExec>() {
        return sort::cut(cutter, step, sorting, input(0)?);
    }

    // A step with a limit may need few rows, and the others might take long or fail.
    let is_limit = plan.is::<GlobalLimitExec>() || plan.is::<LocalLimitExec>();
    if is_limit || (plan.is::<FilterExec>() && plan.fetch().is_some()) {
        let pieces = input_for(0, Need::FirstRows)?;
        return Ok(as_computed(vec![Piece::chain(&step.inputs[0], pieces)]));
    }
    // Cutting a join may write all of its rows, and those can be far more than its inputs have.
    let is_join = step.inputs.len() == 2;
    if plan.fetch().is_some() || (is_join && need == Need::FirstRows) {
        return Ok(vec![uncut(cutter, step)]);
    }

    if plan.is::<ProjectionExec>() {
        input_for(0, need)
    } else if plan.is::<FilterExec>() {
        input_for(0, need).map(as_computed)
    } else if let Some(grouping) = step.as_a::<AggregateExec>() {
        let need = match is_summarised(grouping) {
            true => Need::AnyOrder,
            false => Need::InOrder,
        };
        group::cut(cutter, step, grouping, input_for(0, need)?)
    } else if let Some(functions) = window_functions(step) {
        let columns = partition_columns(functions);
        cut_between(cutter, &step.inputs[0], &columns).map(as_computed)
    } else if let Some(hash_join) = step.as_a::<HashJoinExec>() {
        let (build, probe) = (input_for(0, need)?, input_for(1, need)?);
        join::cut(cutter, step, hash_join, build, probe, need)
    } else if plan.is::<CrossJoinExec>() || plan.is::<NestedLoopJoinExec>() {
        join::cut_without_keys(cutter, step, input(0)?, input(1)?)
    } else if let [union] = step.inputs.as_slice()
        && union.plan.is::<UnionExec>()
        && union.plan.output_partitioning().partition_count() == union.inputs.len()
    {
        union_pieces(cutter, step, union, need)
    } else {
        Ok(vec![uncut(cutter, step)])
    }
}

/// Pieces of a step, such that rows which agree in these of its columns share a piece. Only a sort
/// that begins with some of the columns gives more than one.
fn cut_between(cutter: &Cutter, step: &Step, columns: &[usize]) -> Result<Vec<Piece>> {
    let is_among = |position: &usize| columns.contains(position);
    let of_input = |columns: &[usize]| cut_between(cutter, &step.inputs[0], columns);

    if !columns.is_empty() && step.plan.fetch().is_none() {
        if let Some(sorting) = step.as_a::<SortExec>() {
            let positions = sorting.expr().iter().map(|key| position_of(&key.expr));
            let keys = positions.take_while(|at| at.as_ref().is_some_and(is_among));
            if let keys @ 1.. = keys.count() {
                let input = cut(cutter, &step.inputs[0])?;
                return sort::cut_between_keys(cutter, step, keys, input);
            }
        } else if let Some(projection) = step.as_a::<ProjectionExec>() {
            // Leaving a computed column out only keeps more rows together.
            let source_of = |&at: &usize| position_of(&projection.expr()[at].expr);
            return of_input(&columns.iter().filter_map(source_of).collect::<Vec<_>>());
        } else if step.plan.is::<FilterExec>() && keeps_its_columns(step) {
            return of_input(columns).map(as_computed);
        } else if let Some(functions) = window_functions(step) {
            let mut shared = partition_columns(functions);
            shared.retain(is_among);
            return of_input(&shared).map(as_computed);
        }
    }
    Ok(vec![cutter.gather(step, cut(cutter, step)?)?])
}

fn keeps_its_columns(filter: &Step) -> bool {
    let filter = filter.as_a::<FilterExec>();
    filter.is_some_and(|filter| filter.projection().is_none())
}

fn window_functions(step: &Step) -> Option<&[Arc<dyn WindowExpr>]> {
    let whole = step.as_a().map(WindowAggExec::window_expr);
    whole.or_else(|| step.as_a().map(BoundedWindowAggExec::window_expr))
}

/// The columns that are in the `PARTITION BY` of all these functions.
fn partition_columns(functions: &[Arc<dyn WindowExpr>]) -> Vec<usize> {
    let columns_of = |function: &Arc<dyn WindowExpr>| -> Vec<usize> {
        let keys = function.partition_by().iter();
        keys.filter_map(position_of).collect()
    };
    let mut shared = functions.first().map(columns_of).unwrap_or_default();
    for function in functions {
        shared.retain(|position| columns_of(function).contains(position));
    }
    shared
}

fn scan_pieces(cutter: &Cutter, step: &Step, scan: &Scan) -> Vec<Piece> {
    let name = scan.table_name();
    let parts = cutter.query.tables[name].each_part();
    let sizes: Vec<Size> = parts.map(|part| size_read(step, &part)).collect();

    let mut pieces = Vec::new();
    for (parts, size) in cutter.grain.runs(&sizes) {
        let table = name.to_owned();
        pieces.push(Piece::stored(step, Feed::Parts { table, parts }, size));
    }
    pieces
}

/// The size of the columns that a scan reads.
fn size_read(scan: &Step, table: &Table) -> Size {
    let schema = scan.plan.schema();
    let names = schema.fields().iter().map(|field| field.name().clone());
    Size {
        rows: table.rows(),
        bytes: memory_of(table, &names.collect::<Vec<_>>()),
    }
}

/// `step` reads the inputs of `union` in turn.
fn union_pieces(cutter: &Cutter, step: &Step, union: &Step, need: Need) -> Result<Vec<Piece>> {
    let mut pieces = Vec::new();
    for (position, branch) in union.inputs.iter().enumerate() {
        for mut piece in cut_for(cutter, branch, need)? {
            piece.feeds.insert(step.number, Feed::Branch(position));
            pieces.push(piece);
        }
    }

    // Small inputs are not worth a task each.
    let sizes: Vec<Size> = pieces.iter().map(|piece| piece.size).collect();
    let runs = cutter.grain.runs(&sizes).into_iter();
    let chains = runs.map(|(run, _)| Piece::chain(step, pieces[run].to_vec()));
    Ok(chains.collect())
}

/// The step and all that it reads from as one piece, which runs as it was planned.
fn uncut(cutter: &Cutter, step: &Step) -> Piece {
    let mut piece = Piece::default();
    for step in step.with_all_inputs() {
        if let Some(scan) = step.as_a::<Scan>() {
            let table = scan.table_name().to_owned();
            let whole = &cutter.query.tables[&table];
            let parts = 0..whole.parts.len();
            let scanned = Piece::stored(step, Feed::Parts { table, parts }, size_read(step, whole));
            piece = piece.beside(&scanned);
        }
    }
    piece
}
