//! The common window functions, computed for many rows and partitions at a time.
//!
//! DataFusion keeps a state for each partition, and most of its functions make a `ScalarValue` for
//! each row. That takes longer than the sort before it.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, UInt32Array, UInt64Array};
use arrow_schema::DataType;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{concat, take};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{EmitTo, WindowFrame, WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::window::{
    PlainAggregateWindowExpr, SlidingAggregateWindowExpr, StandardWindowExpr,
    StandardWindowFunctionExpr, WindowExpr,
};
use datafusion::physical_plan::windows::WindowUDFExpr;

use super::running::Running;
use super::runs::Stretch;

/// A kernel looks no further from a row than this. A sliding frame costs a pass for each of its
/// rows, and beyond about this many the two stacks of `functions::sliding` are quicker.
const MAX_DISTANCE: isize = 400;

/// A function, with what it remembers of the partition that is under way.
pub(super) enum Kernel {
    RowNumber(u64),
    Rank {
        rows: u64,
        rank: u64,
    },
    DenseRank(u64),
    /// `lag` or `lead`.
    Shift {
        distance: isize,
        function: WindowUDFExpr,
    },
    Running {
        aggregate: Running,
        /// The frame ends with the row's last peer, and not with the row.
        takes_peers: bool,
    },
    /// An aggregate of the rows at these distances.
    Sliding {
        aggregate: Box<AggregateFunctionExpr>,
        frame: RangeInclusive<isize>,
    },
}

impl Kernel {
    pub(super) fn of(function: &Arc<dyn WindowExpr>) -> Result<Option<Self>> {
        let frame = function.get_window_frame();
        let any = function.as_any();
        if let Some(plain) = any.downcast_ref::<PlainAggregateWindowExpr>() {
            return Ok(Self::running(plain.get_aggregate_expr(), frame));
        }
        if let Some(sliding) = any.downcast_ref::<SlidingAggregateWindowExpr>() {
            return Ok(Self::sliding(sliding.get_aggregate_expr(), frame));
        }

        let standard = any.downcast_ref::<StandardWindowExpr>();
        let call = standard.map(|standard| standard.get_standard_func_expr().as_any());
        let Some(call) = call.and_then(|call| call.downcast_ref::<WindowUDFExpr>()) else {
            return Ok(None);
        };
        Ok(match call.fun().name() {
            "row_number" => Some(Self::RowNumber(0)),
            "rank" => Some(Self::Rank { rows: 0, rank: 0 }),
            "dense_rank" => Some(Self::DenseRank(0)),
            "lag" | "lead" => Self::shift(call)?,
            _ => None,
        })
    }

    fn running(aggregate: &AggregateFunctionExpr, frame: &WindowFrame) -> Option<Self> {
        let is_running =
            frame.start_bound.is_unbounded() && frame.end_bound == WindowFrameBound::CurrentRow;
        if !is_running || aggregate.is_distinct() || aggregate.expressions().len() != 1 {
            return None;
        }
        Some(Self::Running {
            aggregate: Running::of(aggregate.fun().name(), aggregate.field().data_type())?,
            takes_peers: frame.units != WindowFrameUnits::Rows,
        })
    }

    fn sliding(aggregate: &AggregateFunctionExpr, frame: &WindowFrame) -> Option<Self> {
        if frame.units != WindowFrameUnits::Rows || !is_sound_by_groups(aggregate) {
            return None;
        }
        let distance_of = |bound: &WindowFrameBound| match bound {
            WindowFrameBound::Preceding(rows) => Some(-small_distance(rows)?),
            WindowFrameBound::CurrentRow => Some(0),
            WindowFrameBound::Following(rows) => small_distance(rows),
        };
        let frame = distance_of(&frame.start_bound)?..=distance_of(&frame.end_bound)?;
        (!frame.is_empty()).then(|| Self::Sliding {
            aggregate: Box::new(aggregate.clone()),
            frame,
        })
    }

    fn shift(call: &WindowUDFExpr) -> Result<Option<Self>> {
        let rows = match call.args().get(1) {
            None => Some(1),
            Some(offset) => {
                let literal = offset.downcast_ref::<Literal>();
                literal.and_then(|literal| small_distance(literal.value()))
            }
        };
        let Some(rows @ 1..) = rows.map(isize::abs) else {
            return Ok(None);
        };

        // The planner may have turned the function round, and does not say. Nor does it tell of
        // IGNORE NULLS. Both show in the rows that it asks for in the middle of a long partition.
        let middle = 2 * MAX_DISTANCE as usize;
        let needed = call.create_evaluator()?.get_range(middle, 2 * middle)?;
        if needed.len() > rows as usize + 1 {
            return Ok(None);
        }
        Ok(Some(Self::Shift {
            distance: if needed.start < middle { -rows } else { rows },
            function: call.clone(),
        }))
    }

    /// The distances of the rows that it looks at.
    pub(super) fn reach(&self) -> RangeInclusive<isize> {
        match self {
            Self::Shift { distance, .. } => *distance..=*distance,
            Self::Sliding { frame, .. } => frame.clone(),
            _ => 0..=0,
        }
    }

    pub(super) fn needs_peers(&self) -> bool {
        matches!(self, Self::Rank { .. } | Self::DenseRank(_)) || self.waits_for_peers()
    }

    /// Whether a row can be due only together with all its peers.
    pub(super) fn waits_for_peers(&self) -> bool {
        matches!(self, Self::Running { takes_peers, .. } if *takes_peers)
    }

    /// The value of each row that is due. The arguments are those of all the stretch.
    pub(super) fn compute(
        &mut self,
        arguments: &[ArrayRef],
        rows: &Stretch,
        result: &DataType,
    ) -> Result<ArrayRef> {
        let counted = |count: u64, row| match rows.starts_partition(row) {
            true => 1,
            false => count + 1,
        };
        match self {
            Self::RowNumber(number) => Ok(number_each(rows, |row| {
                *number = counted(*number, row);
                *number
            })),
            Self::Rank { rows: count, rank } => Ok(number_each(rows, |row| {
                *count = counted(*count, row);
                if rows.starts_peers(row) {
                    *rank = *count;
                }
                *rank
            })),
            Self::DenseRank(rank) => Ok(number_each(rows, |row| {
                if rows.starts_peers(row) {
                    *rank = counted(*rank, row);
                }
                *rank
            })),
            Self::Shift { distance, function } => shifted(function, *distance, &arguments[0], rows),
            Self::Running {
                aggregate,
                takes_peers,
            } => {
                let up_to_each = aggregate.compute(&arguments[0], rows, result)?;
                match takes_peers {
                    true => Ok(take(&up_to_each, &last_peers(rows), None)?),
                    false => Ok(up_to_each),
                }
            }
            Self::Sliding { aggregate, frame } => slide(aggregate, frame, arguments, rows),
        }
    }
}

/// Whether the aggregate can be computed for many groups at once, with the same answers.
pub(super) fn is_sound_by_groups(aggregate: &AggregateFunctionExpr) -> bool {
    let is_sound = match aggregate.fun().name() {
        "count" | "sum" | "avg" => true,
        // For groups of floats, these are wrong about NaN and the infinities.
        "min" | "max" => !aggregate.field().data_type().is_floating(),
        _ => false,
    };
    is_sound && !aggregate.is_distinct() && aggregate.groups_accumulator_supported()
}

fn small_distance(rows: &ScalarValue) -> Option<isize> {
    let ScalarValue::Int64(Some(rows)) = rows.cast_to(&DataType::Int64).ok()? else {
        return None;
    };
    (rows.unsigned_abs() <= MAX_DISTANCE as u64).then_some(rows as isize)
}

fn number_each(rows: &Stretch, number_of: impl FnMut(usize) -> u64) -> ArrayRef {
    let numbers = rows.due.clone().map(number_of);
    Arc::new(UInt64Array::from_iter_values(numbers))
}

fn shifted(
    function: &WindowUDFExpr,
    distance: isize,
    values: &ArrayRef,
    rows: &Stretch,
) -> Result<ArrayRef> {
    // A lone row has no neighbour, so the function gives it the default.
    let lone_row = [values.slice(0, 1)];
    let default = function.create_evaluator()?.evaluate_all(&lone_row, 1)?;
    let candidates = concat(&[values, &default])?;

    let source_of = |row| rows.neighbour(row, distance).unwrap_or(values.len()) as u32;
    let sources = UInt32Array::from_iter_values(rows.due.clone().map(source_of));
    Ok(take(&candidates, &sources, None)?)
}

/// For each row that is due, where its last peer stands among those rows.
fn last_peers(rows: &Stretch) -> UInt32Array {
    let mut positions = Vec::with_capacity(rows.due.len());
    for peers in rows.peers[rows.due.clone()].chunk_by(|a, b| a == b) {
        let end = positions.len() + peers.len();
        positions.resize(end, end as u32 - 1);
    }
    positions.into()
}

/// Each row's frame is a group. A pass for each distance adds one row to every frame.
fn slide(
    aggregate: &AggregateFunctionExpr,
    frame: &RangeInclusive<isize>,
    arguments: &[ArrayRef],
    rows: &Stretch,
) -> Result<ArrayRef> {
    let due = &rows.due;
    let frames: Vec<usize> = (0..due.len()).collect();
    let mut accumulator = aggregate.create_groups_accumulator()?;

    for distance in frame.clone() {
        // These are the rows that lie at this distance from one that is due.
        let within = |row: usize| {
            row.saturating_add_signed(distance)
                .min(rows.partitions.len())
        };
        let sources = within(due.start)..within(due.end);
        let first_frame = match sources.is_empty() {
            true => 0,
            false => sources.start.saturating_add_signed(-distance) - due.start,
        };
        let frames = &frames[first_frame..][..sources.len()];

        let theirs = &rows.partitions[sources.clone()];
        let ours = &rows.partitions[due.start + first_frame..];
        let is_same = BooleanBuffer::collect_bool(frames.len(), |at| theirs[at] == ours[at]);
        let in_partition = BooleanArray::new(is_same, None);

        let slice = |values: &ArrayRef| values.slice(sources.start, sources.len());
        let values: Vec<ArrayRef> = arguments.iter().map(slice).collect();
        accumulator.update_batch(&values, frames, Some(&in_partition), due.len())?;
    }
    accumulator.evaluate(EmitTo::All)
}
