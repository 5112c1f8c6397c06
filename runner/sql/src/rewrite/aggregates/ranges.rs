//! `RANGE` frames over whole numbers.
//!
//! Where `key + 2` overflows in `RANGE 2 FOLLOWING`, DataFusion takes all later rows, those of null
//! keys too. So the key gets a type in which it cannot overflow.

use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::logical_expr::expr::WindowFunctionParams;
use datafusion::logical_expr::{Expr, ExprSchemable, WindowFrameBound, WindowFrameUnits, cast};

use super::exact::WIDE_INTEGER;

/// The calls of one step share their order, so all get the wider key if one needs it.
pub(super) fn widen_key(calls: &mut [Expr], schema: &DFSchema) -> Result<()> {
    if !calls.iter().any(has_range_with_distance) {
        return Ok(());
    }
    for call in calls {
        if let Expr::WindowFunction(call) = call {
            widen_key_of_call(&mut call.params, schema)?;
        }
    }
    Ok(())
}

fn has_range_with_distance(call: &Expr) -> bool {
    let Expr::WindowFunction(call) = call else {
        return false;
    };
    let frame = &call.params.window_frame;
    frame.units == WindowFrameUnits::Range
        && (is_distance(&frame.start_bound) || is_distance(&frame.end_bound))
}

fn is_distance(bound: &WindowFrameBound) -> bool {
    *bound != WindowFrameBound::CurrentRow && !bound.is_unbounded()
}

fn widen_key_of_call(call: &mut WindowFunctionParams, schema: &DFSchema) -> Result<()> {
    let Some(sort) = call.order_by.first_mut() else {
        return Ok(());
    };
    let key = &mut sort.expr;
    if !key.get_type(schema)?.is_integer() || call.partition_by.contains(key) {
        return Ok(());
    }
    *key = cast(key.clone(), WIDE_INTEGER);

    // The distances of a `RANGE` have the type of its key. Those of other frames are counts.
    let frame = &mut call.window_frame;
    if frame.units != WindowFrameUnits::Range {
        return Ok(());
    }
    for bound in [&mut frame.start_bound, &mut frame.end_bound] {
        if let WindowFrameBound::Preceding(distance) | WindowFrameBound::Following(distance) = bound
        {
            *distance = distance.cast_to(&WIDE_INTEGER)?;
        }
    }
    Ok(())
}
