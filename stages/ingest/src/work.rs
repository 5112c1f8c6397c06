//! The three kinds of task, in the order in which a run needs them.

use std::collections::{BTreeMap, BTreeSet};

use taxiway_sdk::File;
use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;

use crate::open::FilePiece;
use crate::options::PATH;
use crate::text::segment::Segment;
use crate::values::conventions::Conventions;

/// A task's state. Each task has one file.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Work {
    /// Find where a row starts in a large file.
    Measure(Segment),
    /// Find the types and the conventions of some of the columns. All are given by name, with whether to survey each.
    Survey(FilePiece, IndexMap<String, bool>),
    /// Write the rows.
    Load(FilePiece, Guidance),
}

/// What surveys have found out about the columns of one piece.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Guidance {
    /// The positions in the output of the columns that were surveyed.
    settled: BTreeSet<usize>,
    /// For each table in the piece, the conventions of those columns where they are not the default.
    tables: Vec<BTreeMap<usize, Conventions>>,
}

impl Guidance {
    /// Takes a column's conventions in each table.
    pub fn settle(&mut self, output: usize, by_table: &[Conventions]) {
        self.settled.insert(output);
        self.tables.resize(by_table.len(), BTreeMap::new());
        for (table, &conventions) in self.tables.iter_mut().zip(by_table) {
            if conventions != Conventions::default() {
                table.insert(output, conventions);
            }
        }
    }

    pub fn is_settled(&self, output: usize) -> bool {
        self.settled.contains(&output)
    }

    /// `None` if the column was not surveyed.
    pub fn conventions(&self, table: usize, output: usize) -> Option<Conventions> {
        let stated = self.tables.get(table)?.get(&output).copied();
        self.is_settled(output).then(|| stated.unwrap_or_default())
    }
}

impl Work {
    /// A task that writes no table, and only hands back a result.
    pub fn auxiliary_task(&self, file: &File) -> Result<Task> {
        let mut task = Task::new().file(PATH, file).auxiliary();
        // With no list of its own, a task would have the stage's outputs.
        task.outputs = Some(IndexMap::new());
        task.state(self)
    }
}
