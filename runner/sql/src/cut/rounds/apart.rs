//! Telling from the ranges of a table's parts that its pieces share no key.
//!
//! That is so where the files are cut by time and the keys include it. Each piece can then be
//! grouped by itself, and nothing is dealt.

use std::sync::Arc;

use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use taxiway_sdk::{Query, Range};

use super::pieces::Piece;
use crate::cut::order::Feed;
use crate::cut::steps::{Step, position_of};
use crate::scan::Scan;

/// Whether it is certain that no two pieces of `step` have rows that agree in all these keys.
pub(super) fn share_no_key(
    query: &Query,
    step: &Step,
    pieces: &[Piece],
    keys: &[Arc<dyn PhysicalExpr>],
) -> bool {
    let positions = keys.iter().filter_map(position_of);
    let sources: Vec<_> = positions.filter_map(|at| source_of(step, at)).collect();

    let mut seen: Vec<Vec<Range>> = Vec::new();
    for piece in pieces {
        let range_of = |&(scan, column): &(usize, usize)| match piece.feeds.get(&scan)? {
            Feed::Parts { table, parts } => {
                let table = &query.tables[table];
                Some(table.with_parts(&table.parts[parts.clone()]).range(column))
            }
            _ => None,
        };
        let Some(ranges) = sources.iter().map(range_of).collect::<Option<Vec<_>>>() else {
            return false;
        };

        let is_apart = |other: &Vec<Range>| ranges.iter().zip(other).any(|(a, b)| are_apart(a, b));
        if !seen.iter().all(is_apart) {
            return false;
        }
        seen.push(ranges);
    }
    true
}

/// The number of the scan, and the column of its table, that a column of a step only passes on.
fn source_of(step: &Step, position: usize) -> Option<(usize, usize)> {
    if let Some(scan) = step.as_a::<Scan>() {
        return Some((step.number, scan.table_column(position)));
    }
    let in_input = match step.as_a::<ProjectionExec>() {
        Some(projection) => position_of(&projection.expr()[position].expr)?,
        None => {
            let kept = step.as_a::<FilterExec>()?.projection();
            kept.as_ref().map_or(position, |kept| kept[position])
        }
    };
    source_of(&step.inputs[0], in_input)
}

fn are_apart(a: &Range, b: &Range) -> bool {
    if a.unbounded || b.unbounded || (a.nulls > 0 && b.nulls > 0) {
        return false;
    }
    match (&a.bounds, &b.bounds) {
        (Some((a_min, a_max)), Some((b_min, b_max))) => a_max < b_min || b_max < a_min,
        // One of them holds only nulls, and the other none.
        _ => true,
    }
}
