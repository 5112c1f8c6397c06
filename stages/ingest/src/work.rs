//! The three kinds of task, in the order in which a run needs them.

use taxiway_sdk::File;
use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;

use crate::open::FilePiece;
use crate::options::PATH;
use crate::text::segment::Segment;

/// A task's state. Each task has one file.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Work {
    /// Find where a row starts in a large file.
    Measure(Segment),
    /// Find the types of some of the columns. All are given by name, with whether to survey each.
    Survey(FilePiece, IndexMap<String, bool>),
    /// Write the rows. In the text columns at these positions, a bare `NA` and an empty field are
    /// null.
    Load(FilePiece, Vec<usize>),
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
