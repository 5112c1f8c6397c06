//! What a stage adds to `taxiway report`. All text is shown as text; none is read as HTML.

use serde::{Deserialize, Serialize};

/// A titled piece of the report.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Section {
    /// The heading.
    pub title: String,
    /// The content, in order.
    pub blocks: Vec<Block>,
}

impl Section {
    /// A section of these blocks.
    pub fn new(title: impl Into<String>, blocks: Vec<Block>) -> Self {
        Self {
            title: title.into(),
            blocks,
        }
    }
}

/// One piece of a [`Section`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Block {
    /// A paragraph.
    Text(String),
    /// Names and their values.
    Facts(Vec<(String, String)>),
    /// A table. A long one scrolls and can be searched.
    Table {
        /// The column headings.
        columns: Vec<String>,
        /// The cells, row by row.
        rows: Vec<Vec<String>>,
    },
    /// A table with an estimate and its interval drawn beside each row.
    Intervals {
        /// The column headings.
        columns: Vec<String>,
        /// The rows.
        rows: Vec<IntervalRow>,
    },
    /// An SVG image. Neighbouring images stand side by side where there is room.
    Svg {
        /// What it shows.
        caption: String,
        /// The document.
        svg: String,
    },
}

/// One row of [`Block::Intervals`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IntervalRow {
    /// The cells.
    pub cells: Vec<String>,
    /// The lower end, the estimate and the upper end, all finite.
    pub interval: Option<[f64; 3]>,
}
