//! Pieces, and how large they should be.

use std::ops::Range;

use crate::cut::order::{Dealt, Feed, Feeds, Shares, Size};
use crate::cut::steps::Step;

/// A round has a batch for each task and bucket, so both must be limited. Beyond this many they
/// grow instead, and their steps spill.
pub(super) const MAX_PIECES: u64 = 1024;

/// The size of a piece. It decides where a result's parts end and how a sum is rounded, so it must
/// not follow the machine.
#[derive(Clone, Copy)]
pub(crate) struct Grain {
    pub rows: u64,
    pub bytes: u64,
}

impl Default for Grain {
    /// Such a piece takes ten times as long as its task takes to start, and its sort finds most
    /// rows in the processor's cache.
    fn default() -> Self {
        Self {
            rows: 1 << 19,
            bytes: 32 << 20,
        }
    }
}

impl Grain {
    pub(super) fn holds(self, size: Size) -> bool {
        size.rows <= self.rows && size.bytes <= self.bytes
    }

    fn pieces_in(self, size: Size) -> u64 {
        let by_rows = size.rows.div_ceil(self.rows);
        by_rows.max(size.bytes.div_ceil(self.bytes)).max(1)
    }

    pub(super) fn buckets_for(self, size: Size) -> usize {
        self.pieces_in(size).min(MAX_PIECES) as usize
    }

    /// Neighbours that together make a piece, with their size. There is always at least one.
    pub(super) fn runs(self, sizes: &[Size]) -> Vec<(Range<usize>, Size)> {
        let scale = self.pieces_in(sizes.iter().copied().sum());
        let scale = scale.div_ceil(MAX_PIECES);
        let grain = Self {
            rows: self.rows * scale,
            bytes: self.bytes * scale,
        };

        let mut runs = Vec::new();
        let (mut start, mut total) = (0, Size::default());
        for (position, &size) in sizes.iter().enumerate() {
            if total.rows > 0 && size.rows > 0 && !grain.holds(total + size) {
                runs.push((start..position, total));
                (start, total) = (position, Size::default());
            }
            total = total + size;
        }
        runs.push((start..sizes.len(), total));
        runs
    }
}

/// What the step that reads another's rows needs of them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    InOrder,
    /// They are only summarised.
    AnyOrder,
    /// A limit will stop reading them.
    FirstRows,
}

/// Some of a step's rows, yet to be computed.
#[derive(Clone, Default)]
pub(super) struct Piece {
    pub feeds: Feeds,
    /// That of the rows from which it starts.
    pub size: Size,
    /// Its rows are only read, and their columns computed. So `size` has their number, and they
    /// cost little to read twice.
    pub is_stored: bool,
}

impl Piece {
    pub(super) fn stored(step: &Step, feed: Feed, size: Size) -> Self {
        Self {
            is_stored: true,
            ..Self::computed(step, feed, size)
        }
    }

    pub(super) fn computed(step: &Step, feed: Feed, size: Size) -> Self {
        Self {
            feeds: Feeds::from([(step.number, feed)]),
            size,
            is_stored: false,
        }
    }

    /// Some pieces of a step as one, which computes them in turn and no further than it is read.
    pub(super) fn chain(step: &Step, mut pieces: Vec<Self>) -> Self {
        if pieces.len() == 1 {
            return pieces.remove(0);
        }
        let size = total_size(&pieces);
        let is_stored = are_stored(&pieces);
        let feed = Feed::Chain(pieces.into_iter().map(|piece| piece.feeds).collect());
        Self {
            is_stored,
            ..Self::computed(step, feed, size)
        }
    }

    /// The piece of a step that reads this one and `other`, a piece of another input.
    pub(super) fn beside(mut self, other: &Self) -> Self {
        self.feeds.extend(other.feeds.clone());
        self.size = self.size + other.size;
        self.is_stored = false;
        self
    }
}

pub(super) fn total_size(pieces: &[Piece]) -> Size {
    pieces.iter().map(|piece| piece.size).sum()
}

pub(super) fn are_stored(pieces: &[Piece]) -> bool {
    pieces.iter().all(|piece| piece.is_stored)
}

/// The pieces of a step that does more with each piece of its input than compute columns.
pub(super) fn as_computed(mut pieces: Vec<Piece>) -> Vec<Piece> {
    for piece in &mut pieces {
        piece.is_stored = false;
    }
    pieces
}

/// What the tasks of one round have dealt.
pub(super) struct Round {
    pub tasks: Vec<Dealt>,
    pub buckets: usize,
}

impl Round {
    pub(super) fn bucket_sizes(&self) -> Vec<Size> {
        let size_of = |bucket| self.size(0..self.tasks.len(), bucket..bucket + 1);
        (0..self.buckets).map(size_of).collect()
    }

    /// What each task has dealt into these buckets.
    pub(super) fn task_sizes(&self, buckets: Range<usize>) -> Vec<Size> {
        let size_of = |task| self.size(task..task + 1, buckets.clone());
        (0..self.tasks.len()).map(size_of).collect()
    }

    fn size(&self, tasks: Range<usize>, buckets: Range<usize>) -> Size {
        let tasks = self.tasks[tasks].iter();
        let sizes = tasks.flat_map(|task| &task.sizes[buckets.clone()]);
        sizes.copied().sum()
    }

    /// What all tasks have dealt into these buckets.
    pub(super) fn shares(&self, buckets: Range<usize>) -> Shares {
        self.shares_of(0..self.tasks.len(), buckets)
    }

    pub(super) fn shares_of(&self, tasks: Range<usize>, buckets: Range<usize>) -> Shares {
        let has_rows = |&task: &usize| self.size(task..task + 1, buckets.clone()).rows > 0;
        let files = tasks.clone().filter(has_rows);
        Shares {
            rows: self.size(tasks, buckets.clone()).rows,
            files: files.map(|task| self.tasks[task].file.clone()).collect(),
            buckets: self.buckets,
            wanted: buckets,
        }
    }
}
