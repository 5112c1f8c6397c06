//! The facts about an exported table: its rows, each column's range and each factor's levels.

use serde_json::{Value, json};
use taxiway_keys::partition::part_groups;
use taxiway_keys::show_scalar;
use taxiway_sdk::prelude::*;
use taxiway_sdk::report::{Block, Section};
use taxiway_sdk::{Range, Scalar, counted, grouped, is_factor, type_name};

use crate::dialect::Dialect;
use crate::levels::{self, FactorLevels, MAX_LEVELS};
use crate::settings::FileSettings;
use crate::task::ExportTask;

/// The file beside a folder's parts. Readers of Parquet folders skip a name that starts with `_`.
pub const SIDECAR: &str = "_taxiway.json";
const SIDECAR_VERSION: u32 = 1;
/// Small parts share a task up to this many rows, since each task sends back all the levels that
/// it finds.
const LEVELS_TASK_ROWS: u64 = 1 << 18;
/// The report shows this many of a factor's levels. The sidecar has them all.
const SHOWN_LEVELS: usize = 8;

pub struct TableSummary {
    rows: u64,
    columns: Vec<ColumnSummary>,
}

struct ColumnSummary {
    field: Field,
    range: Range,
    /// Also `None` if the column is not a factor.
    levels: FactorLevels,
}

impl TableSummary {
    /// Takes the ranges from the manifest, and runs tasks to find the levels.
    pub fn compute(job: &Job, table: &Table) -> Result<Self> {
        let mut columns = Vec::new();
        for (position, field) in table.schema.fields().iter().enumerate() {
            columns.push(ColumnSummary {
                field: Field::clone(field),
                range: table.range(position),
                levels: None,
            });
        }

        let mut factors: Vec<&mut ColumnSummary> = columns
            .iter_mut()
            .filter(|column| is_factor(&column.field))
            .collect();
        if !factors.is_empty() {
            find_levels(job, table, &mut factors)?;
        }
        for factor in factors.iter().filter(|factor| factor.levels.is_none()) {
            job.warn(format!(
                "factor `{}` has more than {} levels, so they are not listed; is it an identifier?",
                factor.field.name(),
                grouped(MAX_LEVELS as u64)
            ));
        }

        Ok(Self {
            rows: table.rows(),
            columns,
        })
    }

    /// The content of [`SIDECAR`] for a folder of these files.
    pub fn sidecar(&self, settings: &FileSettings, files: &[&String]) -> Result<Vec<u8>> {
        let columns = self.columns.iter().map(ColumnSummary::to_json);
        let columns: Vec<Value> = columns.collect::<Result<_>>()?;
        let mut document = json!({
            "version": SIDECAR_VERSION,
            "format": settings.format,
            "rows": self.rows,
            "files": files,
            "columns": columns,
        });
        let dialect = settings.dialect;
        if dialect != Dialect::default() {
            document["delimiter"] = json!(char::from(dialect.delimiter));
            document["decimal"] = json!(dialect.decimal);
        }
        Ok(format!("{document:#}\n").into_bytes())
    }

    /// The stage's section of the run's report.
    pub fn section(&self) -> Result<Section> {
        let size = format!(
            "{} of {}.",
            counted(self.rows, "row"),
            counted(self.columns.len() as u64, "column")
        );
        let headings = ["Column", "Type", "Nulls", "Least", "Greatest", "Levels"];
        let rows = self.columns.iter().map(ColumnSummary::to_report_row);
        let table = Block::Table {
            columns: headings.map(str::to_owned).to_vec(),
            rows: rows.collect::<Result<_>>()?,
        };
        Ok(Section::new("Columns", vec![Block::Text(size), table]))
    }
}

/// Fills in the levels of `factors`, which are all factors of the table in their order.
fn find_levels(job: &Job, table: &Table, factors: &mut [&mut ColumnSummary]) -> Result<()> {
    let template = Task::new().state(&ExportTask::FindLevels)?;
    let template = template.without_outputs().auxiliary();
    let names: Vec<&String> = factors.iter().map(|factor| factor.field.name()).collect();
    let inputs = part_groups(&job.select(table, &names)?, LEVELS_TASK_ROWS).into_iter();
    let done = job.run_tasks(inputs.map(|input| template.clone().input(IN, input)))?;

    for factor in factors.iter_mut() {
        factor.levels = Some(Vec::new());
    }
    for task in &done {
        let found: Vec<FactorLevels> = task.result()?;
        for (factor, found) in factors.iter_mut().zip(found) {
            factor.levels = levels::merge(factor.levels.take(), found, factor.field.data_type());
        }
    }
    Ok(())
}

impl ColumnSummary {
    fn to_json(&self) -> Result<Value> {
        let mut column = json!({
            "name": self.field.name(),
            "type": type_name(self.field.data_type()),
            "nulls": self.range.nulls,
            "min": null,
            "max": null,
        });
        if let Some((min, max)) = &self.range.bounds {
            column["min"] = self.json_value(min)?;
            column["max"] = self.json_value(max)?;
        }
        if let Some(levels) = &self.levels {
            let values = levels.iter().map(|level| self.json_value(level));
            column["levels"] = values.collect::<Result<_>>()?;
        } else if is_factor(&self.field) {
            column["levels"] = Value::Null;
        }
        Ok(column)
    }

    fn json_value(&self, value: &Scalar) -> Result<Value> {
        // As a scalar, a date or a time is a bare count of days or of its unit.
        if self.field.data_type().is_temporal() {
            return Ok(self.text_of(value)?.into());
        }
        Ok(serde_json::to_value(value)?)
    }

    fn text_of(&self, value: &Scalar) -> Result<String> {
        show_scalar(value, self.field.data_type())
    }

    fn to_report_row(&self) -> Result<Vec<String>> {
        let (min, max) = match &self.range.bounds {
            Some((min, max)) => (self.text_of(min)?, self.text_of(max)?),
            None => (String::new(), String::new()),
        };
        Ok(vec![
            self.field.name().clone(),
            type_name(self.field.data_type()),
            grouped(self.range.nulls),
            min,
            max,
            self.levels_text()?,
        ])
    }

    /// The number of levels, and the first few.
    fn levels_text(&self) -> Result<String> {
        if !is_factor(&self.field) {
            return Ok(String::new());
        }
        let Some(levels) = &self.levels else {
            return Ok(format!("more than {}", grouped(MAX_LEVELS as u64)));
        };

        let mut shown = Vec::new();
        for level in levels.iter().take(SHOWN_LEVELS) {
            shown.push(self.text_of(level)?);
        }
        if levels.len() > SHOWN_LEVELS {
            shown.push("...".to_owned());
        }
        let count = grouped(levels.len() as u64);
        Ok(format!("{count}: {}", shown.join(", ")))
    }
}
