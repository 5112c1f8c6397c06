//! Cutting a sort by the ranges of its keys. Each piece then sorts one range.

use datafusion::physical_plan::sorts::sort::SortExec;
use taxiway_sdk::Result;

use super::cutter::Cutter;
use super::pieces::{Piece, as_computed, total_size};
use crate::cut::order::{Action, Feed};
use crate::cut::steps::Step;

/// With this many, a bucket's size is off by about an eighth.
const SAMPLES_PER_BUCKET: u64 = 64;
/// A limit is small if a piece has this many times its rows.
const SMALL_LIMIT_RATIO: u64 = 16;

pub(super) fn cut(
    cutter: &Cutter,
    step: &Step,
    sort: &SortExec,
    input: Vec<Piece>,
) -> Result<Vec<Piece>> {
    let keys = sort.expr().len();
    let Some(limit) = sort.fetch().filter(|_| input.len() > 1) else {
        return by_ranges(cutter, step, keys, Ties::MayBeParted, input);
    };

    if limit as u64 <= cutter.grain.rows / SMALL_LIMIT_RATIO {
        // The best rows of all are among the best of each piece.
        let best = cutter.deal(step, &input, |_| Action::Keep)?;
        let rows = Feed::Rows(best.shares(0..1));
        let size = best.bucket_sizes()[0];
        return Ok(vec![Piece::computed(&step.inputs[0], rows, size)]);
    }

    let mut pieces = Vec::new();
    let mut missing = limit as u64;
    for mut piece in by_ranges(cutter, step, keys, Ties::MayBeParted, input)? {
        if piece.size.rows >= missing {
            let first_rows = Feed::First(missing as usize);
            piece.feeds.insert(step.number, first_rows);
            pieces.push(piece);
            break;
        }
        missing -= piece.size.rows;
        pieces.push(piece);
    }
    Ok(pieces)
}

/// Pieces of a sort, such that rows which agree in its first `keys` keys share one.
pub(super) fn cut_between_keys(
    cutter: &Cutter,
    step: &Step,
    keys: usize,
    input: Vec<Piece>,
) -> Result<Vec<Piece>> {
    by_ranges(cutter, step, keys, Ties::StayTogether, input)
}

#[derive(Clone, Copy, PartialEq)]
enum Ties {
    MayBeParted,
    StayTogether,
}

/// If `input` has several pieces, the size of each piece that this gives is exact.
fn by_ranges(
    cutter: &Cutter,
    step: &Step,
    keys: usize,
    ties: Ties,
    input: Vec<Piece>,
) -> Result<Vec<Piece>> {
    if input.len() == 1 {
        return Ok(as_computed(input));
    }

    // The rows are read twice: for the sample, and to be dealt.
    let source = &step.inputs[0];
    let input = cutter.store(source, input)?;
    let size = total_size(&input);
    let buckets = cutter.grain.buckets_for(size);
    if buckets == 1 || input.len() == 1 {
        return Ok(as_computed(vec![Piece::chain(source, input)]));
    }

    let stride = size.rows.div_ceil(buckets as u64 * SAMPLES_PER_BUCKET);
    let samples = cutter.deal(step, &input, |piece| Action::Sample {
        keys,
        piece,
        stride,
    })?;
    let bounds = cutter.deal(step, &[Piece::default()], |_| Action::ChooseBounds {
        keys,
        samples: samples.shares(0..1),
        buckets,
    })?;
    let dealt = cutter.deal(step, &input, |piece| Action::DealByRange {
        keys,
        bounds: bounds.shares(0..1),
        buckets,
        piece: (ties == Ties::MayBeParted).then_some(piece),
    })?;

    // Rows that tie are read in the order in which they came. Within a run the buckets follow one
    // another, but ties share a bucket there, because a run is of one piece.
    let mut pieces = Vec::new();
    for (buckets, size) in cutter.grain.runs(&dealt.bucket_sizes()) {
        let rows = Feed::Rows(dealt.shares(buckets));
        pieces.push(Piece::computed(source, rows, size));
    }
    Ok(pieces)
}
