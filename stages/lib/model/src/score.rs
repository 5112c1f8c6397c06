//! Applying a model to batches of rows.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use taxiway_sdk::arrow_array::cast::AsArray;
use taxiway_sdk::arrow_array::{Array, ArrayRef, Float64Array, RecordBatch};
use taxiway_sdk::arrow_schema::DataType;
use taxiway_sdk::{Error, Result, column};

use crate::{Distinct, Kind, Model, Unseen, Value, Variable, complete_rows, numbers};

/// How many of a factor's unseen levels are kept to be shown.
const EXAMPLES: usize = 6;
/// Past this many distinct values a column's memory of them starts again.
const REMEMBERED: usize = 1 << 16;
const MISSING: u32 = u32::MAX;

/// The probability for these log-odds.
pub fn logistic(link: f64) -> f64 {
    // libm gives the same bits on every machine, which the system's `exp` does not.
    1.0 / (1.0 + libm::exp(-link))
}

/// What scoring met besides ordinary rows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    /// Rows with a missing predictor.
    pub missing: u64,
    /// The other rows with an unseen level.
    pub unseen: u64,
    /// For each variable, the first few of its unseen levels in order.
    pub levels: Vec<BTreeSet<String>>,
}

impl Tally {
    /// Adds another tally for the same model.
    pub fn merge(&mut self, other: Self) {
        self.missing += other.missing;
        self.unseen += other.unseen;
        self.levels.resize_with(other.levels.len(), BTreeSet::new);
        for (variable, levels) in other.levels.into_iter().enumerate() {
            levels
                .into_iter()
                .for_each(|level| self.note(variable, level));
        }
    }

    fn note(&mut self, variable: usize, level: String) {
        let levels = &mut self.levels[variable];
        levels.insert(level);
        if levels.len() > EXAMPLES {
            levels.pop_last();
        }
    }
}

/// Finds a factor's level for a value of any kind.
#[derive(Default)]
struct Matcher {
    /// By canonical text. It is made for the kind of the first value, which all others share.
    positions: Option<HashMap<String, u32>>,
    distinct: Distinct,
    /// For each distinct value its level, one past the last level if it is unseen, or [`MISSING`].
    levels: Vec<u32>,
}

impl Matcher {
    fn level(&mut self, variable: &Variable, id: usize) -> u32 {
        let (value, unseen) = (&self.distinct.values()[id], variable.levels.len() as u32);
        // Texts are read as the other side's kind: `07` is the number 7 whichever side it is on.
        let kind = if variable.kind == Kind::Text {
            value.kind()
        } else {
            variable.kind
        };
        if kind != Kind::Text && value.is_blank() {
            return MISSING;
        }
        let positions = self.positions.get_or_insert_with(|| {
            let mut positions = HashMap::new();
            for (position, level) in (0..).zip(&variable.levels) {
                if let Some(read) = Value::parse(level, kind) {
                    // `07` and `007` are both 7, so 7 is neither, unless `7` itself is a level.
                    positions
                        .entry(read.to_string())
                        .and_modify(|held| *held = unseen)
                        .or_insert(position);
                }
            }
            positions.extend(variable.levels.iter().cloned().zip(0..));
            positions
        });
        value
            .to_kind(kind)
            .and_then(|value| positions.get(&value.to_string()).copied())
            .unwrap_or(unseen)
    }

    /// The position among the distinct values of each of `rows`.
    fn ids(&mut self, variable: &Variable, array: &dyn Array, rows: &[u32]) -> Result<Vec<u32>> {
        if self.levels.len() > REMEMBERED {
            (self.distinct, self.levels) = Default::default();
        }
        let mut ids = Vec::with_capacity(rows.len());
        self.distinct.extend(array, rows, &mut ids)?;
        while self.levels.len() < self.distinct.values().len() {
            let level = self.level(variable, self.levels.len());
            self.levels.push(level);
        }
        Ok(ids)
    }
}

/// Scores the batches of one table.
pub struct Scorer<'a> {
    model: &'a Model,
    effects: Vec<Vec<f64>>,
    matchers: Vec<Matcher>,
    /// What it has met so far.
    pub tally: Tally,
}

impl<'a> Scorer<'a> {
    /// A scorer that has seen no rows.
    pub fn new(model: &'a Model) -> Self {
        Self {
            model,
            effects: model
                .terms
                .iter()
                .map(|term| model.effects_with_unseen(term))
                .collect(),
            matchers: model.variables.iter().map(|_| Matcher::default()).collect(),
            tally: Tally {
                levels: vec![BTreeSet::new(); model.variables.len()],
                ..Tally::default()
            },
        }
    }

    /// The log-odds of each row, or NaN where it has no score.
    pub fn links(&mut self, batch: &RecordBatch) -> Result<Vec<f64>> {
        let model = self.model;
        if model.variables.is_empty() {
            return Ok(vec![model.intercept; batch.num_rows()]);
        }
        let columns = model
            .variables
            .iter()
            .map(|variable| read(variable, batch))
            .collect::<Result<Vec<_>>>()?;
        let rows = complete_rows(&columns, &mut vec![0; columns.len()]);
        let (rows, levels) = self.levels(&columns, rows)?;

        let mut sums = vec![model.intercept; rows.len()];
        let (mut cells, mut products) = (Vec::new(), Vec::new());
        for (term, effects) in model.terms.iter().zip(&self.effects) {
            let (factors, multipliers) = model.split(term);
            cells.clear();
            cells.resize(if factors.is_empty() { 0 } else { rows.len() }, 0);
            for &factor in factors.iter().rev() {
                let size = model.variables[factor].levels.len() + 1;
                cells
                    .iter_mut()
                    .zip(&levels[factor])
                    .for_each(|(cell, &level)| *cell = *cell * size + level as usize);
            }
            products.clear();
            products.extend(cells.iter().map(|&cell| effects[cell]));
            products.resize(rows.len(), effects[0]);
            for multiplier in multipliers {
                let values = numbers(&columns[multiplier])?;
                let values: &[f64] = values.values();
                products
                    .iter_mut()
                    .zip(&rows)
                    .for_each(|(product, &row)| *product *= values[row as usize]);
            }
            sums.iter_mut()
                .zip(&products)
                .for_each(|(sum, product)| *sum += product);
        }
        self.tally.missing += (batch.num_rows() - rows.len()) as u64;
        let mut links = vec![f64::NAN; batch.num_rows()];
        rows.iter()
            .zip(sums)
            .for_each(|(&row, sum)| links[row as usize] = sum);
        Ok(links)
    }

    /// The rows that prove complete, and each factor's level in them.
    fn levels(
        &mut self,
        columns: &[ArrayRef],
        mut rows: Vec<u32>,
    ) -> Result<(Vec<u32>, Vec<Vec<u32>>)> {
        let variables = &self.model.variables;
        let factors: Vec<usize> = (0..variables.len())
            .filter(|&at| variables[at].is_factor())
            .collect();
        let mut ids = vec![Vec::new(); variables.len()];
        for &factor in &factors {
            let matcher = &mut self.matchers[factor];
            ids[factor] = matcher.ids(&variables[factor], &columns[factor], &rows)?;
            if matcher.levels.contains(&MISSING) {
                let present: Vec<bool> = ids[factor]
                    .iter()
                    .map(|&id| matcher.levels[id as usize] != MISSING)
                    .collect();
                for list in ids.iter_mut().chain([&mut rows]) {
                    let mut present = present.iter();
                    list.retain(|_| present.next() == Some(&true));
                }
            }
        }
        let mut unseen = vec![false; rows.len()];
        for &factor in &factors {
            let (matcher, variable) = (&self.matchers[factor], &variables[factor]);
            let mut strangers = vec![false; matcher.levels.len()];
            for (id, unseen) in ids[factor].iter_mut().zip(&mut unseen) {
                let level = matcher.levels[*id as usize];
                if level as usize == variable.levels.len() {
                    (*unseen, strangers[*id as usize]) = (true, true);
                }
                *id = level;
            }
            for (value, _) in matcher
                .distinct
                .values()
                .iter()
                .zip(strangers)
                .filter(|(_, stranger)| *stranger)
            {
                if self.model.unseen == Unseen::Fail {
                    let name = &variable.name;
                    return Err(Error::new(format!(
                        "`{name}` has the level `{value}`, which was unseen in training"
                    ))
                    .hint("set `unseen` to average, reference or null to score such rows"));
                }
                self.tally.note(factor, value.to_string());
            }
        }
        self.tally.unseen += unseen.iter().filter(|&&unseen| unseen).count() as u64;
        Ok((rows, ids))
    }
}

/// A variable's column. Where it is a number and the column is text, the text is parsed.
fn read(variable: &Variable, batch: &RecordBatch) -> Result<ArrayRef> {
    let Variable { name, kind, .. } = variable;
    let is_text = *column(batch.schema_ref(), name)?.data_type() == DataType::Utf8;
    let array = &batch[name.as_str()];
    if variable.is_factor() {
        return Ok(array.clone());
    }
    if !is_text {
        return Ok(Arc::new(numbers(array)?));
    }
    let parse = |text: &str| match Value::parse(text, *kind) {
        Some(value) => Ok(value.number()),
        None if Value::Text(text.to_owned()).is_blank() => Ok(None),
        None => Err(Error::new(format!(
            "column `{name}` holds `{text}`, which the model cannot read"
        ))
        .hint(
            "write dates and times as in 2013-01-31 or 2013-01-31T17:00:00, and numbers as in 1.5",
        )),
    };
    let parsed = array
        .as_string::<i32>()
        .iter()
        .map(|text| text.map_or(Ok(None), parse));
    Ok(Arc::new(parsed.collect::<Result<Float64Array>>()?))
}
