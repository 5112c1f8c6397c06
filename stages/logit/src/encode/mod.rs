//! The one reading of the input: it drops incomplete rows, finds the levels and encodes the rest.
//!
//! A task turns its rows into `columns` of codes, writes them as one `segment` after another, and
//! hands back its `stats`.

mod columns;
pub mod segment;
pub mod stats;

use taxiway_model::{Label, Value, complete_rows, numbers};
use taxiway_sdk::prelude::*;

use crate::formula::Formula;
use crate::limits::{MAX_COEFFICIENTS, too_many_levels};
use columns::{FactorEncoder, NumberEncoder};
use segment::{ColumnData, StoredSegment};
use stats::{NumberStats, TaskStats};

/// Sums of squares of anything larger may overflow.
const MAX_MAGNITUDE: f64 = 1e100;

/// Encodes a task's input. `weights` names the column of weights.
pub fn run_task(job: &Job, formula: &Formula, weights: Option<&str>) -> Result<TaskStats> {
    let names = column_names(formula, weights);
    let mut encoder = Encoder::new(formula, weights, names.len());
    let mut missing = vec![0; names.len()];
    let mut weightless = 0;
    for batch in job.read_columns(job.input(IN)?, &names)? {
        let batch = batch?;
        let mut rows = complete_rows(batch.columns(), &mut missing);
        if let Some(name) = weights {
            let weights = numbers(&batch[name])?;
            let complete = rows.len();
            rows.retain(|&row| weights.value(row as usize) != 0.0);
            weightless += (complete - rows.len()) as u64;
        }
        encoder.add_batch(job, &batch, &rows)?;
    }
    encoder.write_segment(job)?;

    let missing = names.into_iter().map(str::to_owned).zip(missing).collect();
    encoder.into_stats(job, missing, weightless)
}

/// The columns to read, each once: a formula may use one as a number and as a factor.
fn column_names<'a>(formula: &'a Formula, weights: Option<&'a str>) -> Vec<&'a str> {
    let mut names = vec![formula.label.name.as_str()];
    let variables = formula.variables.iter();
    for name in variables
        .map(|variable| variable.name.as_str())
        .chain(weights)
    {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}

enum VariableEncoder {
    Factor(FactorEncoder),
    Number(NumberEncoder),
}

struct Encoder<'a> {
    formula: &'a Formula,
    /// For each of the formula's variables.
    variables: Vec<VariableEncoder>,
    label: FactorEncoder,
    /// The column's name, and its encoder.
    weights: Option<(&'a str, NumberEncoder)>,
    rows_per_segment: usize,
    segments: Vec<StoredSegment>,
}

impl<'a> Encoder<'a> {
    fn new(formula: &'a Formula, weights: Option<&'a str>, column_count: usize) -> Self {
        // Wide tables get smaller segments and dictionaries, so that a task holds a few tens of
        // megabytes.
        let rows_per_segment = ((1 << 21) / column_count).clamp(1 << 8, 1 << 17);
        let max_dictionary = ((1 << 18) / column_count).min(1 << 14);

        let mut variables = Vec::new();
        for variable in &formula.variables {
            variables.push(if variable.is_factor {
                VariableEncoder::Factor(FactorEncoder::default())
            } else {
                VariableEncoder::Number(NumberEncoder::new(max_dictionary))
            });
        }
        Self {
            formula,
            variables,
            label: FactorEncoder::default(),
            weights: weights.map(|name| (name, NumberEncoder::new(0))),
            rows_per_segment,
            segments: Vec::new(),
        }
    }

    /// Adds these rows of a batch, and writes each segment that they fill.
    fn add_batch(&mut self, job: &Job, batch: &RecordBatch, mut rows: &[u32]) -> Result<()> {
        while !rows.is_empty() {
            let room = self.rows_per_segment - self.label.codes.len();
            let (now, later) = rows.split_at(rows.len().min(room));
            self.add_label(batch, now)?;
            self.add_variables(batch, now)?;
            self.add_weights(batch, now)?;
            if now.len() == room {
                self.write_segment(job)?;
            }
            rows = later;
        }
        Ok(())
    }

    fn add_label(&mut self, batch: &RecordBatch, rows: &[u32]) -> Result<()> {
        let name = self.formula.label.name.as_str();
        self.label.extend(&batch[name], rows)?;
        if self.label.values().len() > 2 {
            let mut values = self.label.values().to_vec();
            values.sort_by(Value::order);
            return Err(Label::class_count_error(name, &values));
        }
        Ok(())
    }

    fn add_variables(&mut self, batch: &RecordBatch, rows: &[u32]) -> Result<()> {
        for (variable, encoder) in self.formula.variables.iter().zip(&mut self.variables) {
            let name = variable.name.as_str();
            match encoder {
                VariableEncoder::Factor(factor) => {
                    factor.extend(&batch[name], rows)?;
                    if factor.values().len() > MAX_COEFFICIENTS {
                        return Err(too_many_levels(name));
                    }
                }
                VariableEncoder::Number(number) => {
                    number.extend(&batch[name], rows)?;
                    check_magnitude(name, &number.stats)?;
                }
            }
        }
        Ok(())
    }

    fn add_weights(&mut self, batch: &RecordBatch, rows: &[u32]) -> Result<()> {
        let Some((name, weights)) = &mut self.weights else {
            return Ok(());
        };
        weights.extend(&batch[*name], rows)?;
        check_magnitude(name, &weights.stats).at("weights")?;

        let least = weights.stats.min;
        if least < 0.0 {
            let error = Error::new(format!("`{name}` holds the negative weight {least}"));
            let hint = "a weight is the number of times that its row occurred";
            return Err(error.hint(hint).at("weights"));
        }
        Ok(())
    }

    /// Counts and writes the rows that are held, if any, and lets them go.
    fn write_segment(&mut self, job: &Job) -> Result<()> {
        // A copy, because the label is counted against its own codes as any factor is.
        let labels = self.label.codes.clone();
        if labels.is_empty() {
            return Ok(());
        }
        let weights = self.weights.as_ref();
        let weights = weights.map(|(_, encoder)| encoder.floats.as_slice());

        let mut columns = Vec::new();
        for variable in &mut self.variables {
            match variable {
                VariableEncoder::Factor(factor) => {
                    factor.count_classes(&labels, weights);
                    columns.push(factor.data());
                }
                VariableEncoder::Number(number) => columns.push(number.data()),
            }
        }
        self.label.count_classes(&labels, weights);
        columns.push(self.label.data());
        columns.extend(weights.map(ColumnData::Floats));

        let segment = segment::write(job, labels.len(), &columns)?;
        self.segments.push(segment);
        self.clear_rows();
        Ok(())
    }

    fn clear_rows(&mut self) {
        self.label.clear_rows();
        if let Some((_, weights)) = &mut self.weights {
            weights.clear_rows();
        }
        for variable in &mut self.variables {
            match variable {
                VariableEncoder::Factor(factor) => factor.clear_rows(),
                VariableEncoder::Number(number) => number.clear_rows(),
            }
        }
    }

    fn into_stats(
        mut self,
        job: &Job,
        missing: Vec<(String, u64)>,
        weightless: u64,
    ) -> Result<TaskStats> {
        let mut levels = vec![Vec::new(); self.variables.len()];
        let mut spreads = vec![NumberStats::default(); self.variables.len()];
        for (index, variable) in self.variables.iter().enumerate() {
            match variable {
                VariableEncoder::Factor(factor) => levels[index] = factor.levels(),
                VariableEncoder::Number(number) => spreads[index] = number.stats,
            }
        }
        levels.push(self.label.levels());
        let levels = job.save_blob(&serde_json::to_vec(&levels)?)?;
        for segment in &mut self.segments {
            segment.levels = Some(levels.clone());
        }

        Ok(TaskStats {
            segments: self.segments,
            label: self.label.levels(),
            levels,
            spreads,
            missing,
            weightless,
        })
    }
}

fn check_magnitude(name: &str, stats: &NumberStats) -> Result<()> {
    let magnitude = stats.max.max(-stats.min);
    if magnitude == f64::INFINITY {
        let error = Error::new(format!("column `{name}` holds an infinite value"));
        return Err(error.hint("filter those rows out, or make the value null, in a sql stage"));
    }
    if magnitude > MAX_MAGNITUDE {
        let message = format!("column `{name}` holds a value of size {magnitude:e}");
        let hint = format!("the limit is {MAX_MAGNITUDE:e}; rescale the column in a sql stage");
        return Err(Error::new(message).hint(hint));
    }
    Ok(())
}
