//! Cutting a join.
//!
//! A small side goes whole to every piece of the other. Two large sides are both dealt by the hash
//! of their keys.

use datafusion::common::JoinType;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec};
use taxiway_sdk::Result;

use super::cutter::Cutter;
use super::pieces::{Grain, Need, Piece, total_size};
use crate::cut::order::{Action, Feed, Numbered, Size};
use crate::cut::steps::Step;

pub(super) fn cut(
    cutter: &Cutter,
    step: &Step,
    join: &HashJoinExec,
    build: Vec<Piece>,
    probe: Vec<Piece>,
    need: Need,
) -> Result<Vec<Piece>> {
    let (build_step, probe_step) = (&step.inputs[0], &step.inputs[1]);
    // The answer of a null-aware join, as for `NOT IN`, depends on nulls anywhere in both sides.
    if join.null_aware || (build.len() == 1 && probe.len() == 1) {
        return as_one_piece(cutter, step, build, probe);
    }

    let build = cutter.store(build_step, build)?;
    if is_small(cutter, &build) {
        if is_settled_by_each_probe_row(join.join_type) {
            return Ok(each_beside(probe, &Piece::chain(build_step, build)));
        }
        if probe.len() == 1 || !tests_build_rows(join.join_type) {
            return as_one_piece(cutter, step, build, probe);
        }
        // One task reads what all the others have found, so that must be little.
        if total_size(&build).rows <= cutter.grain.rows / 4 {
            return by_matches(cutter, step, Piece::chain(build_step, build), probe);
        }
    }

    // DataFusion chose the sides by a guess, and takes a grouping to be as large as its input.
    // A later step may count on the order of the probe side, which exchanging them would lose.
    let probe = cutter.store(probe_step, probe)?;
    let may_swap = step.plan.output_ordering().is_none();
    if may_swap && is_small(cutter, &probe) && is_settled_by_each_probe_row(join.join_type.swap()) {
        let mut pieces = each_beside(build, &Piece::chain(probe_step, probe));
        for piece in &mut pieces {
            piece.feeds.insert(step.number, Feed::Swapped);
        }
        return Ok(pieces);
    }

    if !has_keys_that_hash_alike(join) {
        return as_one_piece(cutter, step, build, probe);
    }
    by_hash(cutter, step, join, &build, &probe, need)
}

/// Cuts a cross join, or one with no equal keys, if its first input is small.
pub(super) fn cut_without_keys(
    cutter: &Cutter,
    step: &Step,
    build: Vec<Piece>,
    probe: Vec<Piece>,
) -> Result<Vec<Piece>> {
    let join_type = step.as_a().map(NestedLoopJoinExec::join_type);
    let join_type = join_type.copied().unwrap_or(JoinType::Inner);
    if probe.len() == 1 || !is_settled_by_each_probe_row(join_type) {
        return as_one_piece(cutter, step, build, probe);
    }

    let build = cutter.store(&step.inputs[0], build)?;
    if !cutter.grain.holds(total_size(&build)) {
        return as_one_piece(cutter, step, build, probe);
    }
    Ok(each_beside(probe, &Piece::chain(&step.inputs[0], build)))
}

fn as_one_piece(
    cutter: &Cutter,
    step: &Step,
    build: Vec<Piece>,
    probe: Vec<Piece>,
) -> Result<Vec<Piece>> {
    let build = cutter.gather(&step.inputs[0], build)?;
    let probe = cutter.gather(&step.inputs[1], probe)?;
    Ok(vec![probe.beside(&build)])
}

/// Every task indexes a small side anew. Up to twice a piece, that costs less than dealing.
fn is_small(cutter: &Cutter, side: &[Piece]) -> bool {
    let rows = 2 * cutter.grain.rows;
    let limit = Grain {
        rows,
        ..cutter.grain
    };
    limit.holds(total_size(side))
}

/// Whether the join gives no row for the build side as such, which would depend on all probe rows.
fn is_settled_by_each_probe_row(join_type: JoinType) -> bool {
    use JoinType::{Inner, Right, RightAnti, RightMark, RightSemi};
    matches!(join_type, Inner | Right | RightSemi | RightAnti | RightMark)
}

/// Whether the join only asks of each build row whether it has a match.
fn tests_build_rows(join_type: JoinType) -> bool {
    use JoinType::{LeftAnti, LeftMark, LeftSemi};
    matches!(join_type, LeftSemi | LeftAnti | LeftMark)
}

/// Has each piece of the probe side find which build rows it matches.
fn by_matches(cutter: &Cutter, step: &Step, build: Piece, probe: Vec<Piece>) -> Result<Vec<Piece>> {
    let found = cutter.deal(step, &each_beside(probe, &build), |_| Action::FindMatches)?;
    let matched = Feed::Matched(found.shares(0..1));
    Ok(vec![
        Piece::computed(step, matched, Size::default()).beside(&build),
    ])
}

fn each_beside(pieces: Vec<Piece>, small: &Piece) -> Vec<Piece> {
    // A row is taken to have one match.
    let added_bytes = small.size.bytes / small.size.rows.max(1);
    let with_small = |piece: Piece| Piece {
        size: Size {
            rows: piece.size.rows,
            bytes: piece.size.bytes + piece.size.rows * added_bytes,
        },
        ..piece.beside(small)
    };
    pieces.into_iter().map(with_small).collect()
}

fn has_keys_that_hash_alike(join: &HashJoinExec) -> bool {
    join.on.iter().all(|(build, probe)| {
        let build = build.data_type(&join.left().schema());
        let probe = probe.data_type(&join.right().schema());
        matches!((build, probe), (Ok(build), Ok(probe)) if build == probe && !build.is_nested())
    })
}

fn by_hash(
    cutter: &Cutter,
    step: &Step,
    join: &HashJoinExec,
    build: &[Piece],
    probe: &[Piece],
    need: Need,
) -> Result<Vec<Piece>> {
    let grain = cutter.grain;
    let can_share_probe = is_settled_by_each_probe_row(join.join_type);
    let buckets = match can_share_probe {
        true => grain.buckets_for(total_size(build)),
        false => grain.buckets_for(total_size(build) + total_size(probe)),
    };
    let deal = |side, pieces| {
        cutter.deal(step, pieces, |piece| Action::DealByJoinKey {
            side,
            piece,
            buckets,
        })
    };
    let dealt_build = deal(0, build)?;
    let dealt_probe = deal(1, probe)?;

    let mut by_hash = Vec::new();
    for (bucket, build_size) in dealt_build.bucket_sizes().into_iter().enumerate() {
        let buckets = bucket..bucket + 1;
        // Where the probe side is much larger, as for a key that very many rows have, several
        // tasks share it.
        let sizes = dealt_probe.task_sizes(buckets.clone());
        let share = Grain {
            rows: 2 * grain.rows.max(build_size.rows),
            bytes: 2 * grain.bytes.max(build_size.bytes),
        };
        let runs = match can_share_probe {
            true => share.runs(&sizes),
            false => vec![(0..probe.len(), sizes.into_iter().sum())],
        };

        for (tasks, probe_size) in runs {
            let pairs = Numbered::Pairs {
                build: dealt_build.shares(buckets.clone()),
                probe: dealt_probe.shares_of(tasks, buckets.clone()),
            };
            by_hash.push((pairs, build_size + probe_size));
        }
    }

    // Restoring the order would write and sort every joined row.
    if need == Need::AnyOrder {
        let as_piece = |(pairs, size)| Piece::computed(step, Feed::AsDealt(pairs), size);
        return Ok(by_hash.into_iter().map(as_piece).collect());
    }

    let origins = match join.join_type {
        JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => vec![build.len()],
        JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => vec![probe.len()],
        _ => vec![probe.len(), build.len()],
    };
    cutter.restore_order(step, by_hash, &origins)
}
