//! The kinds of task that the stage runs.

use taxiway_keys::partition::Scatter;
use taxiway_sdk::prelude::*;

use crate::cells::Axis;
use crate::query::GroupQuery;
use crate::window::KeyWindow;

/// A task's state, which says what it is to do.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum AggregateTask {
    /// Counts one part's rows in each cell of a grid.
    Survey(Vec<Axis>),
    /// Cuts rows into buckets by the hash of their keys.
    Scatter(Scatter),
    /// Takes the means of the rows in the window.
    Mean { window: KeyWindow, sorted: bool },
    /// Runs the query over the rows in the window.
    Query {
        query: GroupQuery,
        window: KeyWindow,
    },
}
