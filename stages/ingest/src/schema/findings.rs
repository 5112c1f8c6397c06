//! The surveys of many tables, summed up.
//!
//! A survey takes some hundreds of bytes for each column, and there may be 100,000 tables. But few
//! of them differ in a way that matters to a column's conventions. So of the tables that are alike,
//! only the first is kept as a witness, and what is decided for it holds for them all.

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader};

use super::evidence::Evidence;
use super::judge::Witness;
use super::survey::{TableSurvey, survey};
use crate::open::{FilePiece, Opener, Purpose};
use crate::options::Ingest;
use crate::work::Asked;

#[derive(Default, Deserialize, Serialize)]
pub struct Findings {
    /// How many tables each file has.
    pub(super) tables_in_files: Vec<usize>,
    tables: usize,
    /// In the order in which they were met.
    pub(super) columns: IndexMap<String, ColumnFindings>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct ColumnFindings {
    /// That of all tables, but for the spellings, which the witnesses have.
    pub evidence: Evidence,
    /// In the order of their tables, after one for the tables that lack the column.
    pub witnesses: Vec<Witness>,
    /// The position among them of each table's witness, up to the last table that has the column.
    witness_of_tables: Vec<u32>,
}

/// The position of the witness for the tables that lack a column.
const ABSENT: u32 = 0;

/// Surveys whole files, one after another.
pub fn survey_files(
    options: &Ingest,
    files: &[&File],
    open: &dyn Fn(&File) -> Result<FileReader>,
    asked: &Asked,
) -> Result<Findings> {
    let opener = Opener::new(options, Purpose::Survey);
    let mut findings = Findings::default();
    for file in files {
        let tables = survey(&opener, file, open(file)?, &FilePiece::Whole, asked)?;
        findings.add_file(tables);
    }
    Ok(findings)
}

impl Findings {
    pub(super) fn add_file(&mut self, tables: Vec<TableSurvey>) {
        self.tables_in_files.push(tables.len());
        for mut table in tables {
            for (name, mut evidence) in std::mem::take(&mut table.columns) {
                let column = self.columns.entry(name).or_default();
                let witness = column.admit(Witness::new(&table, &mut evidence));
                column.witness_of_tables.resize(self.tables, ABSENT);
                column.witness_of_tables.push(witness);
                column.evidence.merge(evidence);
            }
            self.tables += 1;
        }
    }

    /// Adds the findings of later files.
    pub(super) fn append(&mut self, later: Self) {
        for (name, added) in later.columns {
            let column = self.columns.entry(name).or_default();
            let mut positions = Vec::new();
            for witness in added.witnesses {
                positions.push(column.admit(witness));
            }
            column.witness_of_tables.resize(self.tables, ABSENT);
            for witness in added.witness_of_tables {
                column.witness_of_tables.push(positions[witness as usize]);
            }
            column.evidence.merge(added.evidence);
        }
        self.tables_in_files.extend(later.tables_in_files);
        self.tables += later.tables;
    }

    /// Takes out what was found of a column, which may be in no table.
    pub(super) fn take_column(&mut self, name: &str) -> ColumnFindings {
        self.columns.swap_remove(name).unwrap_or_default()
    }
}

impl Default for ColumnFindings {
    fn default() -> Self {
        Self {
            evidence: Evidence::default(),
            witnesses: vec![Witness::default()],
            witness_of_tables: Vec::new(),
        }
    }
}

impl ColumnFindings {
    /// The position of the witness that stands for a table.
    pub fn witness_of(&self, table: usize) -> usize {
        self.witness_of_tables.get(table).map_or(ABSENT, |&at| at) as usize
    }

    /// Gives the position of the witness that is like this one, which is added if there is none.
    fn admit(&mut self, witness: Witness) -> u32 {
        let traits = witness.traits();
        let known = self.witnesses.iter().position(|old| old.traits() == traits);
        let position = known.unwrap_or_else(|| {
            self.witnesses.push(witness);
            self.witnesses.len() - 1
        });
        position as u32
    }
}
