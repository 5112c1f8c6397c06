//! Starting rounds of tasks.

use std::cell::Cell;

use taxiway_sdk::{Done, Layout, OUT, Query, Result, Task};

use super::pieces::{Grain, Piece, Round, are_stored};
use crate::cut::order::{
    Action, Dealt, Feed, Feeds, Numbered, Order, PlanRecipe, Size, input_name,
};
use crate::cut::steps::Step;
use crate::warnings::Warnings;

pub(super) struct Cutter<'a> {
    pub query: &'a Query,
    pub grain: Grain,
    /// What goes into every [`Order`] from now on.
    pub subqueries: Option<Feeds>,
    pub recipe: PlanRecipe,
    warnings: &'a Warnings,
    run_tasks: &'a dyn Fn(Vec<Task>) -> Result<Vec<Done>>,
    has_run_tasks: Cell<bool>,
}

impl<'a> Cutter<'a> {
    pub(super) fn new(
        query: &'a Query,
        recipe: PlanRecipe,
        grain: Grain,
        warnings: &'a Warnings,
        run_tasks: &'a dyn Fn(Vec<Task>) -> Result<Vec<Done>>,
    ) -> Self {
        Self {
            query,
            grain,
            subqueries: None,
            recipe,
            warnings,
            run_tasks,
            has_run_tasks: Cell::new(false),
        }
    }

    pub(super) fn has_run_tasks(&self) -> bool {
        self.has_run_tasks.get()
    }

    /// The last round, whose tasks write the result.
    pub(super) fn write(
        &self,
        step: &Step,
        pieces: Vec<Piece>,
        schema: &Layout,
    ) -> Result<Vec<Done>> {
        let tasks = pieces.into_iter().map(|piece| {
            let task = self.task(step, piece.feeds, Action::Write)?;
            Ok(task.output(OUT, schema))
        });
        self.run(tasks)
    }

    /// A round with one task for each piece, which `action` is told the position of.
    pub(super) fn deal(
        &self,
        step: &Step,
        pieces: &[Piece],
        action: impl Fn(u32) -> Action,
    ) -> Result<Round> {
        let tasks = (0..).zip(pieces).map(|(position, piece)| {
            let task = self.task(step, piece.feeds.clone(), action(position))?;
            Ok(task.without_outputs().scratch())
        });

        let mut tasks_dealt: Vec<Dealt> = Vec::new();
        for done in self.run(tasks)? {
            tasks_dealt.push(done.result()?);
            for warning in done.notes.warnings {
                self.warnings.add(warning);
            }
        }
        Ok(Round {
            buckets: tasks_dealt.first().map_or(1, |dealt| dealt.sizes.len()),
            tasks: tasks_dealt,
        })
    }

    /// The same rows in pieces that are stored. Those that are not yet are computed now.
    pub(super) fn store(&self, step: &Step, pieces: Vec<Piece>) -> Result<Vec<Piece>> {
        if are_stored(&pieces) {
            return Ok(pieces);
        }
        let kept = self.deal(step, &pieces, |_| Action::Keep)?;

        let mut stored = Vec::new();
        for (tasks, size) in self.grain.runs(&kept.task_sizes(0..1)) {
            let rows = Feed::Rows(kept.shares_of(tasks, 0..1));
            stored.push(Piece::stored(step, rows, size));
        }
        Ok(stored)
    }

    /// Computes the pieces now, and gives one that reads all their rows.
    pub(super) fn keep_as_one(&self, step: &Step, pieces: Vec<Piece>) -> Result<Piece> {
        let kept = self.deal(step, &pieces, |_| Action::Keep)?;
        let rows = Feed::Rows(kept.shares(0..1));
        Ok(Piece::stored(step, rows, kept.bucket_sizes()[0]))
    }

    /// The pieces as one, for a step that cannot be cut. What work they hold is still done side by
    /// side.
    pub(super) fn gather(&self, step: &Step, pieces: Vec<Piece>) -> Result<Piece> {
        if pieces.len() == 1 || are_stored(&pieces) {
            return Ok(Piece::chain(step, pieces));
        }
        self.keep_as_one(step, pieces)
    }

    /// The pieces of a grouping or a join, given its rows by hash. `origins` says how many pieces
    /// each of their numbers counts.
    pub(super) fn restore_order(
        &self,
        step: &Step,
        mut by_hash: Vec<(Numbered, Size)>,
        origins: &[usize],
    ) -> Result<Vec<Piece>> {
        if by_hash.len() == 1 {
            let (rows, size) = by_hash.remove(0);
            return Ok(vec![Piece::computed(step, Feed::InOrder(rows), size)]);
        }

        // The action says all that these tasks read.
        let without_feeds = vec![Piece::default(); by_hash.len()];
        let by_origin = self.deal(step, &without_feeds, |position| Action::DealByOrigin {
            rows: by_hash[position as usize].0.clone(),
            pieces: origins.to_vec(),
        })?;

        let mut pieces = Vec::new();
        for (buckets, size) in self.grain.runs(&by_origin.bucket_sizes()) {
            let rows = Numbered::Rows(by_origin.shares(buckets));
            pieces.push(Piece::computed(step, Feed::InOrder(rows), size));
        }
        Ok(pieces)
    }

    fn run(&self, tasks: impl Iterator<Item = Result<Task>>) -> Result<Vec<Done>> {
        // A task's state names a file for each task of the round before, so not all are held at
        // once.
        const TASKS_AT_ONCE: usize = 256;

        self.has_run_tasks.set(true);
        let mut tasks = tasks.peekable();
        let mut done = Vec::new();
        while tasks.peek().is_some() {
            let some = tasks.by_ref().take(TASKS_AT_ONCE).collect::<Result<_>>()?;
            done.extend((self.run_tasks)(some)?);
        }
        Ok(done)
    }

    fn task(&self, step: &Step, feeds: Feeds, action: Action) -> Result<Task> {
        let task = self.with_inputs(Task::new(), &feeds);
        task.state(&Order {
            recipe: self.recipe.clone(),
            subqueries: self.subqueries.clone(),
            step: step.number,
            feeds,
            action,
        })
    }

    fn with_inputs(&self, mut task: Task, feeds: &Feeds) -> Task {
        for feed in feeds.values() {
            match feed {
                Feed::Parts { table, parts } => {
                    let whole = &self.query.tables[table];
                    let input = whole.with_parts(&whole.parts[parts.clone()]);
                    task = task.input(&input_name(table, parts), input);
                }
                Feed::Chain(pieces) => {
                    for feeds in pieces {
                        task = self.with_inputs(task, feeds);
                    }
                }
                _ => {}
            }
        }
        task
    }
}
