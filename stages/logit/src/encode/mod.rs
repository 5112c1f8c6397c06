//! The one reading of the input: it drops incomplete rows, finds the levels and encodes the rest.

pub mod census;
mod columns;
pub mod segment;

use taxiway_model::{Label, Value, complete_rows, numbers};
use taxiway_sdk::prelude::*;

use crate::design::MAX_COEFFICIENTS;
use crate::formula::Formula;
use crate::limits::too_many_levels;
use census::{Spread, Survey};
use columns::{Factor, Number};
use segment::{Cells, Stored};

/// Sums of squares of anything larger may overflow.
const LARGEST: f64 = 1e100;

enum Encoded {
    Factor(Factor),
    Number(Number),
}

struct Encoder<'a> {
    formula: &'a Formula,
    variables: Vec<Encoded>,
    label: Factor,
    weights: Option<(&'a str, Number)>,
    buffer: Vec<u8>,
    segments: Vec<Stored>,
}

/// Encodes a task's input.
pub fn encode(job: &Job, formula: &Formula, weights: Option<&str>) -> Result<Survey> {
    let mut names = vec![formula.label.name.as_str()];
    for name in formula
        .variables
        .iter()
        .map(|variable| variable.name.as_str())
        .chain(weights)
    {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    // Wide tables get smaller segments and dictionaries, so that a task holds a few tens of megabytes.
    let segment_rows = ((1 << 22) / names.len()).clamp(1 << 8, 1 << 17);
    let dictionary = ((1 << 18) / names.len()).min(1 << 14);
    let start = |factor| {
        if factor {
            Encoded::Factor(Factor::default())
        } else {
            Encoded::Number(Number::new(dictionary))
        }
    };
    let mut encoder = Encoder {
        formula,
        variables: formula
            .variables
            .iter()
            .map(|variable| start(variable.factor))
            .collect(),
        label: Factor::default(),
        weights: weights.map(|name| (name, Number::new(0))),
        buffer: Vec::new(),
        segments: Vec::new(),
    };
    let (mut missing, mut weightless) = (vec![0; names.len()], 0);
    for batch in job.read_columns(job.input(IN)?, &names)? {
        let batch = batch?;
        let mut rows = complete_rows(batch.columns(), &mut missing);
        if let Some(name) = weights {
            let (weights, complete) = (numbers(&batch[name])?, rows.len());
            rows.retain(|&row| weights.value(row as usize) != 0.0);
            weightless += (complete - rows.len()) as u64;
        }
        let mut rows = rows.as_slice();
        while !rows.is_empty() {
            let (now, later) =
                rows.split_at(rows.len().min(segment_rows - encoder.label.codes.len()));
            encoder.add(&batch, now)?;
            if encoder.label.codes.len() == segment_rows {
                encoder.flush(job)?;
            }
            rows = later;
        }
    }
    encoder.flush(job)?;
    let found = encoder.variables.iter().map(|variable| match variable {
        Encoded::Factor(factor) => (factor.levels(), Spread::default()),
        Encoded::Number(number) => (Vec::new(), number.spread),
    });
    let (levels, spreads) = found.unzip();
    let missing = names.into_iter().map(str::to_owned).zip(missing).collect();
    Ok(Survey {
        segments: encoder.segments,
        label: encoder.label.levels(),
        levels,
        spreads,
        missing,
        weightless,
    })
}

impl Encoder<'_> {
    fn add(&mut self, batch: &RecordBatch, rows: &[u32]) -> Result<()> {
        let label = self.formula.label.name.as_str();
        self.label
            .distinct
            .extend(&batch[label], rows, &mut self.label.codes)?;
        if self.label.distinct.values().len() > 2 {
            let mut values = self.label.distinct.values().to_vec();
            values.sort_by(Value::order);
            return Err(Label::not_two(label, &values));
        }
        for (variable, encoded) in self.formula.variables.iter().zip(&mut self.variables) {
            let name = variable.name.as_str();
            match encoded {
                Encoded::Factor(factor) => {
                    factor
                        .distinct
                        .extend(&batch[name], rows, &mut factor.codes)?;
                    if factor.distinct.values().len() > MAX_COEFFICIENTS {
                        return Err(too_many_levels(name));
                    }
                }
                Encoded::Number(number) => {
                    number.extend(&batch[name], rows)?;
                    check_size(name, &number.spread)?;
                }
            }
        }
        if let Some((name, weights)) = &mut self.weights {
            weights.extend(&batch[*name], rows)?;
            check_size(name, &weights.spread).at("weights")?;
            if weights.spread.min < 0.0 {
                let error = Error::new(format!(
                    "`{name}` holds the negative weight {}",
                    weights.spread.min
                ));
                return Err(error
                    .hint("a weight is the number of times that its row occurred")
                    .at("weights"));
            }
        }
        Ok(())
    }

    fn flush(&mut self, job: &Job) -> Result<()> {
        let labels = self.label.codes.clone();
        if labels.is_empty() {
            return Ok(());
        }
        let weights = self
            .weights
            .as_ref()
            .map(|(_, weights)| weights.floats.as_slice());
        self.label.count(&labels, weights);
        let mut cells = Vec::new();
        for variable in &mut self.variables {
            cells.push(match variable {
                Encoded::Factor(factor) => {
                    factor.count(&labels, weights);
                    Cells::Levels(&factor.codes, factor.names())
                }
                Encoded::Number(number) => number.cells(),
            });
        }
        cells.push(Cells::Levels(&labels, self.label.names()));
        cells.extend(weights.map(Cells::Floats));
        self.segments
            .push(segment::write(job, labels.len(), cells, &mut self.buffer)?);

        self.label.codes.clear();
        self.weights
            .iter_mut()
            .for_each(|(_, weights)| weights.clear());
        for variable in &mut self.variables {
            match variable {
                Encoded::Factor(factor) => factor.codes.clear(),
                Encoded::Number(number) => number.clear(),
            }
        }
        Ok(())
    }
}

fn check_size(name: &str, spread: &Spread) -> Result<()> {
    match spread.max.max(-spread.min) {
        f64::INFINITY => Err(
            Error::new(format!("column `{name}` holds an infinite value"))
                .hint("filter those rows out, or make the value null, in a sql stage"),
        ),
        size if size > LARGEST => Err(Error::new(format!(
            "column `{name}` holds a value of size {size:e}"
        ))
        .hint(format!(
            "the limit is {LARGEST:e}; rescale the column in a sql stage"
        ))),
        _ => Ok(()),
    }
}
