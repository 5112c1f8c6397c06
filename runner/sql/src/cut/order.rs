//! What a task is told, and what it answers.

use std::collections::BTreeMap;
use std::iter::Sum;
use std::ops::{Add, Range};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use taxiway_sdk::{Blob, Layout};

/// A row's number is the position of its piece above this many bits, which count within the piece.
/// So the numbers give the rows' order, though no piece knows how long the others are.
pub(super) const BITS_WITHIN_PIECE: u32 = 40;

/// The error of a task whose plan is not its stage's. DataFusion orders the columns within a few
/// rare plans by chance, and rows that one such plan has dealt would be misread by another.
pub(super) const OTHER_PLAN: &str = "the query was not planned alike each time";

/// The state of a task.
#[derive(Serialize, Deserialize)]
pub(super) struct Order {
    /// By this name the SDK tells the task from a stage's own.
    #[serde(rename = "taxiway.sql")]
    pub recipe: PlanRecipe,
    /// The results of the query's scalar subqueries, if the step may read them.
    pub subqueries: Option<Feeds>,
    /// The step that the action is about.
    pub step: usize,
    pub feeds: Feeds,
    pub action: Action,
}

/// All that decides the physical plan.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct PlanRecipe {
    pub sql: String,
    /// The columns of each table, and the number of its rows.
    pub tables: IndexMap<String, (Layout, u64)>,
    pub row_bytes: usize,
    /// By this a task checks that it has come to the same plan.
    pub fingerprint: u64,
}

/// What makes a plan give one piece: something in place of some of its steps, by their numbers.
pub(super) type Feeds = BTreeMap<usize, Feed>;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Feed {
    /// For a scan, these parts of its table. They are the task's input of [`input_name`].
    Parts { table: String, parts: Range<usize> },
    /// Rows that earlier tasks have computed.
    Rows(Shares),
    /// Several pieces of the step, one after another.
    Chain(Vec<Feeds>),
    /// For a union, only this one of its inputs.
    Branch(usize),
    /// Only the first rows of the step.
    First(usize),
    /// For a join, the same with its build side and its probe side exchanged.
    Swapped,
    /// For a join that tests the rows of its build side, the same by what [`Action::FindMatches`]
    /// has found.
    Matched(Shares),
    /// Numbered rows, put in order and without their numbers.
    InOrder(Numbered),
    /// The same in the order that dealing left them in.
    AsDealt(Numbered),
}

/// Rows of a grouping or a join in any order, with last columns that number them.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Numbered {
    /// Those that earlier tasks have computed.
    Rows(Shares),
    /// The groups of what [`Action::DealByGroup`] dealt.
    Groups(Shares),
    /// The join of what [`Action::DealByJoinKey`] dealt.
    Pairs { build: Shares, probe: Shares },
}

/// `piece` is the position of the task's piece among those of the step's input.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Action {
    /// Writes the step's rows as the query's result.
    Write,
    /// Deals all the step's rows into one bucket.
    Keep,
    /// Keeps the first `keys` keys of a sort, for about one of every `stride` rows of its input.
    Sample {
        keys: usize,
        piece: u32,
        stride: u64,
    },
    /// Keeps those of the samples at which to cut a sort.
    ChooseBounds {
        keys: usize,
        samples: Shares,
        buckets: usize,
    },
    /// Deals the input of a sort by those bounds.
    DealByRange {
        keys: usize,
        bounds: Shares,
        buckets: usize,
        /// Is given if rows with equal keys may be parted, by the pieces that they come from.
        piece: Option<u32>,
    },
    /// Numbers the input of a grouping, or a summary of it, and deals it by hash.
    DealByGroup { piece: u32, buckets: usize },
    /// Numbers one input of a join, and deals it by hash.
    DealByJoinKey {
        side: usize,
        piece: u32,
        buckets: usize,
    },
    /// Keeps the numbers of those rows of a join's build side that have a match.
    FindMatches,
    /// Deals rows by the piece of their first number that is not null. The pieces of each number
    /// have buckets of their own, as many as `pieces` says.
    DealByOrigin { rows: Numbered, pieces: Vec<usize> },
}

/// The name under which a task has some parts of a table.
pub(super) fn input_name(table: &str, parts: &Range<usize>) -> String {
    format!("{table} {}..{}", parts.start, parts.end)
}

/// A file of dealt rows.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct DealtFile {
    pub blob: Blob,
    pub runs: usize,
}

/// The answer of a task that deals.
#[derive(Serialize, Deserialize)]
pub(super) struct Dealt {
    pub file: DealtFile,
    /// One for each bucket.
    pub sizes: Vec<Size>,
}

/// Some neighbouring buckets of some files.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Shares {
    pub files: Vec<DealtFile>,
    /// How many buckets each file has.
    pub buckets: usize,
    pub wanted: Range<usize>,
    /// How many rows they hold.
    pub rows: u64,
}

/// A number of rows, and their bytes.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(from = "(u64, u64)", into = "(u64, u64)")]
pub(super) struct Size {
    pub rows: u64,
    pub bytes: u64,
}

// A round has a size for each task and bucket, so their JSON is kept short.
impl From<(u64, u64)> for Size {
    fn from((rows, bytes): (u64, u64)) -> Self {
        Self { rows, bytes }
    }
}

impl From<Size> for (u64, u64) {
    fn from(size: Size) -> Self {
        (size.rows, size.bytes)
    }
}

impl Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            bytes: self.bytes + other.bytes,
        }
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), Add::add)
    }
}
