//! The kinds of task, in the order in which a run needs them.

use std::collections::{BTreeMap, BTreeSet};

use taxiway_sdk::File;
use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;

use crate::open::FilePiece;
use crate::options::PATH;
use crate::runs::Runs;
use crate::text::segment::Segment;
use crate::values::conventions::Conventions;

/// What one task reads: a group of whole files, or a piece of one file.
pub struct Share<'a> {
    pub files: &'a [&'a File],
    pub piece: FilePiece,
}

impl Share<'_> {
    /// Whether both are pieces of one file.
    pub fn has_same_file(&self, other: &Self) -> bool {
        std::ptr::eq(self.files, other.files)
    }
}

/// The name of each of the output's columns, and whether to survey it.
pub type Asked = IndexMap<String, bool>;

/// A task's state.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Work {
    /// Find where a row starts in a large file.
    Measure(Segment),
    /// Find the types and the conventions of some of the columns, in whole files.
    SurveyFiles(Asked),
    /// The same in a piece of a large file.
    SurveyPiece(FilePiece, Asked),
    /// Write the rows. There is guidance for each file.
    Load(FilePiece, Runs<Guidance>),
}

/// What surveys have found out about the columns of one file.
#[derive(Default, PartialEq, Deserialize, Serialize)]
pub struct Guidance {
    /// The positions in the output of the columns that were surveyed.
    settled: BTreeSet<usize>,
    /// For each table in the file, the conventions of those columns where they are not the default.
    tables: Vec<BTreeMap<usize, Conventions>>,
}

impl Guidance {
    /// Takes a column's conventions in each table.
    pub fn settle(&mut self, output: usize, by_table: impl ExactSizeIterator<Item = Conventions>) {
        self.settled.insert(output);
        self.tables.resize(by_table.len(), BTreeMap::new());
        for (table, conventions) in self.tables.iter_mut().zip(by_table) {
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
    pub fn task(&self, files: &[&File]) -> Result<Task> {
        let mut task = Task::new();
        for file in files {
            task = task.file(PATH, file);
        }
        task.state(self)
    }

    /// A task that writes no table, and only hands back a result.
    pub fn auxiliary_task(&self, files: &[&File]) -> Result<Task> {
        Ok(self.task(files)?.without_outputs().auxiliary())
    }
}
