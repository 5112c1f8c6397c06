//! Cutting a grouping by the hash of its keys.
//!
//! Where its aggregates allow, each piece of the input is summarised first. That is what spreads a
//! few large groups over all cores. Otherwise all rows of a group meet in one task, in their order.

use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use taxiway_sdk::Result;

use super::apart::share_no_key;
use super::cutter::Cutter;
use super::pieces::{Piece, as_computed, total_size};
use crate::cut::order::{Action, Numbered};
use crate::cut::steps::{Step, is_summarised};

pub(super) fn cut(
    cutter: &Cutter,
    step: &Step,
    grouping: &AggregateExec,
    input: Vec<Piece>,
) -> Result<Vec<Piece>> {
    let keys = grouping.group_expr();
    // The groups of `ROLLUP` and the like are in an order that follows the batches.
    let is_plain = !keys.has_grouping_set() && *grouping.mode() == AggregateMode::Single;
    let is_one_group = keys.is_empty();
    if input.len() == 1 || !is_plain || (is_one_group && !is_summarised(grouping)) {
        return Ok(as_computed(vec![cutter.gather(&step.inputs[0], input)?]));
    }

    if share_no_key(cutter.query, &step.inputs[0], &input, &keys.input_exprs()) {
        return Ok(as_computed(input));
    }

    let buckets = match is_one_group {
        true => 1,
        false => cutter.grain.buckets_for(total_size(&input)),
    };
    let dealt = cutter.deal(step, &input, |piece| Action::DealByGroup { piece, buckets })?;

    let mut by_hash = Vec::new();
    for (buckets, size) in cutter.grain.runs(&dealt.bucket_sizes()) {
        by_hash.push((Numbered::Groups(dealt.shares(buckets)), size));
    }
    cutter.restore_order(step, by_hash, &[input.len()])
}
