//! Cutting a table by the ranges of its keys, without moving a row.
//!
//! Data mostly arrives by month or by day, so parts are narrow in some of the keys. Those keys make
//! a grid. A region of it is read straight from the few parts that reach into it.

use std::collections::{BTreeMap, BTreeSet};

use taxiway_keys::{KeyColumn, KeyKind};
use taxiway_sdk::prelude::*;

use crate::cells::{Axis, Cell, CellCounts};
use crate::task::AggregateTask;
use crate::window::KeyWindow;

/// Neighbouring cells are one region until it has this many rows.
const MIN_REGION_ROWS: u64 = 1 << 17;
/// A grid is given up if it means reading the table more times than this.
const MAX_READS: u64 = 6;

/// Neighbouring cells of the grid.
pub struct Region {
    /// The parts that reach into the window.
    pub table: Table,
    pub window: KeyWindow,
    /// How many of the table's rows are inside the window.
    pub rows: u64,
}

/// What one or more cells hold.
#[derive(Default)]
struct CellContents {
    /// The positions of the parts that have rows in them.
    parts: BTreeSet<usize>,
    rows: u64,
}

/// The regions that cover a table, unless no grid helps.
pub fn regions(job: &Job, table: &Table, keys: &[KeyColumn]) -> Result<Option<Vec<Region>>> {
    let axes: Vec<Axis> = keys.iter().filter_map(|key| axis_for(table, key)).collect();
    if axes.is_empty() {
        return Ok(None);
    }
    let Some(cells) = count_cells(job, table, &axes)? else {
        return Ok(None);
    };

    let regions = merge_cells(table, &axes, cells);
    let rows_read: u64 = regions.iter().map(|region| region.table.rows()).sum();
    if rows_read > MAX_READS * table.rows() {
        return Ok(None);
    }
    Ok(Some(regions))
}

/// An axis with cells about as wide as a part, if a typical part covers little of the key's range.
fn axis_for(table: &Table, key: &KeyColumn) -> Option<Axis> {
    if !matches!(key.kind, KeyKind::Whole | KeyKind::Time) {
        return None;
    }
    let (min, max) = key.word_bounds(table)?;

    let mut spans = Vec::new();
    for part in table.each_part() {
        if let Some((part_min, part_max)) = key.word_bounds(&part) {
            spans.push(part_max.abs_diff(part_min));
        }
    }
    spans.sort_unstable();
    let median_span = spans[spans.len() / 2];
    if median_span >= max.abs_diff(min).div_ceil(2) {
        return None;
    }

    Some(Axis {
        key: key.clone(),
        low_bits: median_span.max(1).ilog2(),
    })
}

/// The cells that have rows, or `None` if some part reaches into too many.
fn count_cells(
    job: &Job,
    table: &Table,
    axes: &[Axis],
) -> Result<Option<BTreeMap<Cell, CellContents>>> {
    // Ranges are not enough: a part that runs from December into January seems to hold every month.
    let state = AggregateTask::Survey(axes.to_vec());
    let template = Task::new().state(&state)?.auxiliary();
    let task_for = |part| template.clone().input(IN, part);
    let done = job.run_tasks(table.each_part().map(task_for))?;

    let mut cells: BTreeMap<Cell, CellContents> = BTreeMap::new();
    for (part, task) in done.iter().enumerate() {
        let Some(counts) = task.result::<CellCounts>()? else {
            return Ok(None);
        };
        for (cell, rows) in counts {
            let contents = cells.entry(cell).or_default();
            contents.parts.insert(part);
            contents.rows += rows;
        }
    }
    Ok(Some(cells))
}

/// Puts small cells together with those that follow them.
fn merge_cells(table: &Table, axes: &[Axis], cells: BTreeMap<Cell, CellContents>) -> Vec<Region> {
    let last_axis = axes.len() - 1;
    let mut regions = Vec::new();
    let mut cells = cells.into_iter().peekable();
    while let Some((first, mut contents)) = cells.next() {
        // A window is a box, so the cells of one may differ only along the last axis.
        let is_in_line = |(cell, _): &(Cell, _)| cell[..last_axis] == first[..last_axis];
        let mut last = first.clone();
        while contents.rows < MIN_REGION_ROWS
            && let Some((cell, more)) = cells.next_if(is_in_line)
        {
            last = cell;
            contents.rows += more.rows;
            contents.parts.extend(more.parts);
        }

        let parts = contents.parts.iter().map(|&part| &table.parts[part]);
        regions.push(Region {
            table: table.with_parts(parts),
            window: window_between(axes, &first, &last),
            rows: contents.rows,
        });
    }
    regions
}

fn window_between(axes: &[Axis], first: &[i64], last: &[i64]) -> KeyWindow {
    let mut window = KeyWindow::default();
    for (index, axis) in axes.iter().enumerate() {
        let least = axis.least(first[index]);
        let greatest = axis.greatest(last[index]);
        window.limit(axis.key.clone(), least, greatest);
    }
    window
}
