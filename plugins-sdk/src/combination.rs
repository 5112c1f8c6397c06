//! A table that is put together from the columns of others.

use arrow_schema::Schema;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::layout::{Layout, columns_with_bare_na, with_bare_na};
use crate::table::Table;
use crate::type_names::type_name;

/// Columns of tables that have the same rows, side by side and under any names.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Combination {
    /// The schema of the result.
    pub schema: Layout,
    /// The tables, which must have the same number of rows.
    pub tables: Vec<Table>,
    /// For each column of the result: a position in `tables`, and a column's name there.
    pub columns: Vec<(usize, String)>,
}

impl Combination {
    /// Some columns of one table, in the order given and each once.
    pub fn selection(table: &Table, columns: &[impl AsRef<str>]) -> Result<Self> {
        let mut names = indexmap::IndexSet::new();
        names.extend(columns.iter().map(|name| name.as_ref().to_owned()));
        let names: Vec<String> = names.into_iter().collect();

        let positions = table.schema.positions(Some(&names))?;
        let schema = table.schema.project(&positions)?;
        // A note about a column that is left out would put that column into keys after all.
        let mut with_note = columns_with_bare_na(&schema);
        with_note.retain(|name| names.contains(name));
        Ok(Self {
            schema: Layout::new(&with_bare_na(schema, &with_note)),
            tables: vec![table.clone()],
            columns: names.into_iter().map(|name| (0, name)).collect(),
        })
    }

    /// Checks it, and gives for each column of the result its table and its position there.
    pub fn positions(&self) -> Result<Vec<(usize, usize)>> {
        self.check_counts()?;

        // The names that are taken from one table are looked up together.
        let mut in_tables = Vec::new();
        for (number, table) in self.tables.iter().enumerate() {
            let taken = self.columns.iter().filter(|(from, _)| *from == number);
            let names: Vec<String> = taken.map(|(_, name)| name.clone()).collect();
            in_tables.push(table.schema.positions(Some(&names))?.into_iter());
        }

        let mut positions = Vec::new();
        for (field, (number, name)) in self.schema.fields().iter().zip(&self.columns) {
            let Some(position) = in_tables.get_mut(*number).and_then(Iterator::next) else {
                return Err(misuse(format!("there is no table {number}")));
            };
            let table = &self.tables[*number];
            let found = table.schema.field(position).data_type();
            if found != field.data_type() {
                let (found, declared) = (type_name(found), type_name(field.data_type()));
                return Err(misuse(format!(
                    "`{name}` is of type {found}, and `{}` of type {declared}",
                    field.name()
                )));
            }
            positions.push((*number, position));
        }
        Ok(positions)
    }

    fn check_counts(&self) -> Result<()> {
        let Some(first) = self.tables.first() else {
            return Err(misuse("there is no table".to_owned()));
        };
        let (declared, given) = (self.schema.fields().len(), self.columns.len());
        if declared != given {
            return Err(misuse(format!("it declared {declared} and gave {given}")));
        }
        for table in &self.tables {
            if table.rows() != first.rows() {
                let (first, other) = (first.rows(), table.rows());
                let problem = format!("one table has {first} rows and another {other}");
                return Err(misuse(problem));
            }
            let width = table.schema.fields().len();
            if table.parts.iter().any(|part| part.ranges.len() != width) {
                return Err(misuse("a part has other columns than its table".to_owned()));
            }
        }
        Ok(())
    }

    pub(crate) fn new(schema: &Schema, tables: &[&Table], columns: Vec<(usize, String)>) -> Self {
        Self {
            schema: Layout::new(schema),
            tables: tables.iter().map(|&table| table.clone()).collect(),
            columns,
        }
    }
}

fn misuse(problem: String) -> Error {
    Error::new(format!("it cannot put columns side by side: {problem}"))
        .hint("this is a bug in the stage; tell its author")
}
