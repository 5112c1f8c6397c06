//! The facts about an exported table: its rows, each column's range and each factor's levels.

use std::cmp::Ordering;

use serde_json::{Value, json};
use taxiway_keys::partition::runs;
use taxiway_keys::{KeyColumn, Numbering, first_positions, show, show_scalar};
use taxiway_sdk::prelude::*;
use taxiway_sdk::report::{Block, Section};
use taxiway_sdk::{Done, Range, Scalar, counted, grouped, is_factor, type_name};

use crate::Work;
use crate::format::Target;

/// The file beside a folder's parts. Readers of Parquet folders pass over a name that starts with `_`.
pub const SIDECAR: &str = "_taxiway.json";
const SIDECAR_VERSION: u32 = 1;
/// A column with more levels is an identifier, and its levels are not listed.
const MOST_LEVELS: usize = 50_000;
/// Small parts share a task up to this many rows, since each task sends back all the levels that it finds.
const LEVELS_ROWS: u64 = 1 << 18;

/// A factor's distinct values, or `None` if they are too many.
type Levels = Option<Vec<Scalar>>;

pub struct Summary {
    rows: u64,
    columns: Vec<Column>,
}

struct Column {
    field: Field,
    range: Range,
    levels: Levels,
}

impl Summary {
    pub fn run(job: &Job, table: &Table) -> Result<Self> {
        let fields = table.schema.fields().iter().enumerate();
        let column = |(position, field): (usize, &Arc<Field>)| Column {
            field: Field::clone(field),
            range: table.range(position),
            levels: is_factor(field).then(Vec::new),
        };
        let mut columns: Vec<Column> = fields.map(column).collect();
        let mut factors: Vec<&mut Column> = columns
            .iter_mut()
            .filter(|column| column.levels.is_some())
            .collect();
        if !factors.is_empty() {
            let template = Task::new().state(&Work::Levels)?.auxiliary();
            let done = job.run_tasks(
                runs(table, LEVELS_ROWS)
                    .into_iter()
                    .map(|run| template.clone().input(IN, run)),
            )?;
            for found in done.iter().map(Done::result::<Vec<Levels>>) {
                factors
                    .iter_mut()
                    .zip(found?)
                    .for_each(|(column, found)| column.add(found));
            }
        }
        for column in factors.into_iter().filter(|column| column.levels.is_none()) {
            job.warn(format!(
                "factor `{}` has more than {} levels, so they are not listed; is it an identifier?",
                column.field.name(),
                grouped(MOST_LEVELS as u64)
            ));
        }
        Ok(Self {
            rows: table.rows(),
            columns,
        })
    }

    pub fn sidecar<'a>(
        &self,
        target: &Target,
        files: impl Iterator<Item = &'a String>,
    ) -> Result<Vec<u8>> {
        let columns = self
            .columns
            .iter()
            .map(Column::to_json)
            .collect::<Result<Vec<_>>>()?;
        let document = json!({
            "version": SIDECAR_VERSION,
            "format": target.format,
            "rows": self.rows,
            "files": files.collect::<Vec<_>>(),
            "columns": columns,
        });
        Ok(format!("{document:#}\n").into_bytes())
    }

    pub fn section(&self) -> Result<Section> {
        let columns = ["Column", "Type", "Nulls", "Least", "Greatest", "Levels"]
            .map(str::to_owned)
            .to_vec();
        let rows = self
            .columns
            .iter()
            .map(Column::to_cells)
            .collect::<Result<_>>()?;
        let size = format!(
            "{} of {}.",
            counted(self.rows, "row"),
            counted(self.columns.len() as u64, "column")
        );
        Ok(Section::new(
            "Columns",
            vec![Block::Text(size), Block::Table { columns, rows }],
        ))
    }
}

impl Column {
    fn add(&mut self, found: Levels) {
        // Decimals, infinities and NaN travel as texts, because JSON has no exact number for them.
        let number = |level: &Scalar| match level {
            Scalar::Float(number) => Some(*number),
            Scalar::Text(text) if self.field.data_type().is_numeric() => text.parse().ok(),
            _ => None,
        };
        let order = |a: &Scalar, b: &Scalar| {
            let by_value = number(a)
                .zip(number(b))
                .map_or(Ordering::Equal, |(a, b)| a.total_cmp(&b));
            by_value.then(a.partial_cmp(b).unwrap_or(Ordering::Equal))
        };
        self.levels = self
            .levels
            .take()
            .zip(found)
            .and_then(|(mut levels, found)| {
                levels.extend(found);
                levels.sort_by(order);
                levels.dedup();
                (levels.len() <= MOST_LEVELS).then_some(levels)
            });
    }

    fn value(&self, value: &Scalar) -> Result<Value> {
        Ok(match self.field.data_type() {
            time if time.is_temporal() => show_scalar(value, time)?.into(),
            _ => serde_json::to_value(value)?,
        })
    }

    fn to_json(&self) -> Result<Value> {
        let bounds = self.range.bounds.as_ref();
        let mut column = json!({
            "name": self.field.name(),
            "type": type_name(self.field.data_type()),
            "nulls": self.range.nulls,
            "min": bounds.map(|(min, _)| self.value(min)).transpose()?,
            "max": bounds.map(|(_, max)| self.value(max)).transpose()?,
        });
        if is_factor(&self.field) {
            let levels = self
                .levels
                .as_ref()
                .map(|levels| levels.iter().map(|level| self.value(level)).collect());
            column["levels"] = levels.unwrap_or(Ok(Value::Null))?;
        }
        Ok(column)
    }

    fn to_cells(&self) -> Result<Vec<String>> {
        const SHOWN: usize = 8;
        let text = |value: &Scalar| show_scalar(value, self.field.data_type());
        let (min, max) = match &self.range.bounds {
            Some((min, max)) => (text(min)?, text(max)?),
            None => Default::default(),
        };
        let levels = match &self.levels {
            Some(levels) => {
                let shown = levels
                    .iter()
                    .take(SHOWN)
                    .map(text)
                    .collect::<Result<Vec<_>>>()?
                    .join(", ");
                format!(
                    "{}: {shown}{}",
                    grouped(levels.len() as u64),
                    if levels.len() > SHOWN { ", ..." } else { "" }
                )
            }
            None if is_factor(&self.field) => format!("more than {}", grouped(MOST_LEVELS as u64)),
            None => String::new(),
        };
        Ok(vec![
            self.field.name().clone(),
            type_name(self.field.data_type()),
            grouped(self.range.nulls),
            min,
            max,
            levels,
        ])
    }
}

/// Finds the [`Levels`] of each factor in one part.
pub fn levels_task(job: &Job) -> Result<()> {
    let table = job.input(IN)?;
    let factors = table
        .schema
        .fields()
        .iter()
        .enumerate()
        .filter(|(_, field)| is_factor(field));
    let levels = factors.map(|(position, field)| match table.range(position).bounds {
        Some((min, max)) if min == max => Ok(Some(vec![min])),
        _ => levels_of(job, table, field.name()),
    });
    job.set_result(&levels.collect::<Result<Vec<_>>>()?)
}

fn levels_of(job: &Job, table: &Table, name: &str) -> Result<Levels> {
    let key = [KeyColumn::new(&table.schema, name)?];
    let (mut numbering, mut levels) = (Numbering::new(&key, table, 0), Vec::new());
    for batch in job.read_columns(table, &[name])? {
        let (batch, known) = (batch?, numbering.count());
        let numbers = numbering.insert(&[key[0].read(&batch)?], batch.num_rows())?;
        for row in first_positions(&numbers, known..numbering.count()) {
            let value = batch.column(0).slice(row as usize, 1);
            match Range::of(&value) {
                Range {
                    bounds: Some((level, _)),
                    ..
                } => levels.push(level),
                Range {
                    unbounded: true, ..
                } => levels.push(Scalar::Text(show(&value, 0)?)),
                _ => {}
            }
        }
        if levels.len() > MOST_LEVELS {
            return Ok(None);
        }
    }
    Ok(Some(levels))
}
