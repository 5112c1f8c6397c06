//! From a segment's codes to the design's levels.
//!
//! Each task of the encoding numbered the values as it met them, so its codes are matched by name.
//! That is done once for all its segments.

use std::collections::HashMap;

use taxiway_sdk::{Blob, Job, Result};

use crate::design::Design;
use crate::encode::segment::StoredSegment;
use crate::encode::stats::load_levels;

pub struct LevelCodes<'a> {
    design: &'a Design,
    /// For each variable, its levels by name. It is filled when first needed.
    by_name: Vec<HashMap<&'a str, u32>>,
    /// The file that `tables` came from, if any.
    source: Option<Blob>,
    /// For each variable and the label, the level of each code. The label's positive class is 1.
    tables: Vec<Vec<u32>>,
}

impl<'a> LevelCodes<'a> {
    pub fn new(design: &'a Design) -> Self {
        Self {
            design,
            by_name: Vec::new(),
            source: None,
            tables: Vec::new(),
        }
    }

    /// The level of each code in a column of the segment, unless it holds numbers.
    pub fn levels(&self, column: usize) -> Option<&[u32]> {
        let table = self.tables.get(column)?;
        (!table.is_empty()).then_some(table)
    }

    /// Takes on the codes of a segment, and says whether they differ from the last one's.
    pub fn load(&mut self, job: &Job, segment: &StoredSegment) -> Result<bool> {
        if !self.tables.is_empty() && self.source == segment.levels {
            return Ok(false);
        }
        self.source = segment.levels.clone();
        self.tables.clear();
        match &segment.levels {
            Some(file) => self.match_by_name(job, file)?,
            None => {
                for variable in &self.design.variables {
                    self.tables
                        .push((0..variable.levels.len() as u32).collect());
                }
                self.tables.push(vec![0, 1]);
            }
        }
        Ok(true)
    }

    fn match_by_name(&mut self, job: &Job, file: &Blob) -> Result<()> {
        if self.by_name.is_empty() {
            for variable in &self.design.variables {
                let names = variable.levels.iter().map(String::as_str);
                self.by_name.push(names.zip(0..).collect());
            }
            let label = &self.design.label;
            let classes = [(label.negative.as_str(), 0), (label.positive.as_str(), 1)];
            self.by_name.push(classes.into());
        }

        // The design has every level that any task met.
        for (levels, by_name) in load_levels(job, file)?.iter().zip(&self.by_name) {
            let positions = levels.iter().map(|level| by_name[level.name.as_str()]);
            self.tables.push(positions.collect());
        }
        Ok(())
    }
}
