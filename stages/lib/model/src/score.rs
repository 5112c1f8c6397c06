//! Applying a model to batches of rows.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use taxiway_sdk::arrow_array::cast::AsArray;
use taxiway_sdk::arrow_array::{Array, ArrayRef, Float64Array, RecordBatch};
use taxiway_sdk::arrow_schema::DataType;
use taxiway_sdk::{Error, Result, column};

use crate::column::{ValueKind, complete_rows, numbers};
use crate::distinct::Distinct;
use crate::file::{Model, Unseen, Variable};
use crate::value::Value;

/// How many of a factor's unseen levels are kept. `predict` shows five, and a sixth tells it that
/// there are more.
const MAX_EXAMPLES: usize = 6;
/// Past this many distinct values beyond its levels a matcher forgets them, to bound its memory.
const MAX_CACHED_VALUES: usize = 1 << 16;
/// In place of a level, marks a text that stands for no value.
const MISSING: u32 = u32::MAX;

/// The probability for these log-odds.
pub fn logistic(log_odds: f64) -> f64 {
    // libm gives the same bits on every machine, which the system's `exp` does not.
    1.0 / (1.0 + libm::exp(-log_odds))
}

/// What scoring met besides ordinary rows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ScoringStats {
    /// Rows with a missing predictor.
    pub missing: u64,
    /// The other rows with an unseen level.
    pub unseen: u64,
    /// For each variable, the first few of its unseen levels in order.
    pub levels: Vec<BTreeSet<String>>,
}

impl ScoringStats {
    /// Adds the stats of other rows that the same model scored.
    pub fn merge(&mut self, other: Self) {
        self.missing += other.missing;
        self.unseen += other.unseen;
        self.levels.resize_with(other.levels.len(), BTreeSet::new);
        for (variable, levels) in other.levels.into_iter().enumerate() {
            for level in levels {
                self.add_unseen_level(variable, level);
            }
        }
    }

    fn add_unseen_level(&mut self, variable: usize, level: String) {
        // The least are kept, so the examples do not depend on the order of the rows.
        let levels = &mut self.levels[variable];
        levels.insert(level);
        if levels.len() > MAX_EXAMPLES {
            levels.pop_last();
        }
    }
}

/// Finds a factor's level for a value of any kind. Matching goes through text, which is slow, so it
/// is done once for each distinct value.
#[derive(Default)]
struct LevelMatcher {
    /// Levels by canonical text. It is made for the kind of the first value, which the rest share.
    positions: Option<HashMap<String, u32>>,
    distinct: Distinct,
    /// For each distinct value its level, one past the last level if it is unseen, or [`MISSING`].
    levels: Vec<u32>,
    /// Whether any value so far has been [`MISSING`].
    has_missing: bool,
}

impl LevelMatcher {
    /// The position among the distinct values of each of `rows`. It also matches the new values.
    fn ids(&mut self, variable: &Variable, array: &dyn Array, rows: &[u32]) -> Result<Vec<u32>> {
        if self.levels.len() > variable.levels.len() + MAX_CACHED_VALUES {
            self.distinct = Distinct::default();
            self.levels = Vec::new();
        }

        let mut ids = Vec::with_capacity(rows.len());
        self.distinct.extend(array, rows, &mut ids)?;
        for id in self.levels.len()..self.distinct.values().len() {
            let level = self.match_value(variable, id);
            self.levels.push(level);
            self.has_missing |= level == MISSING;
        }
        Ok(ids)
    }

    fn match_value(&mut self, variable: &Variable, id: usize) -> u32 {
        let value = &self.distinct.values()[id];
        // Texts are read as the other side's kind: `07` is the number 7 whichever side it is on.
        let kind = match variable.kind {
            ValueKind::Text => value.kind(),
            trained => trained,
        };
        if kind != ValueKind::Text && value.is_blank() {
            return MISSING;
        }

        let unseen = variable.levels.len() as u32;
        let positions = self
            .positions
            .get_or_insert_with(|| level_positions(variable, kind));
        let position = match value {
            Value::Text(text) if kind == ValueKind::Text => positions.get(text),
            _ => value
                .to_kind(kind)
                .and_then(|value| positions.get(&value.to_string())),
        };
        position.copied().unwrap_or(unseen)
    }
}

/// Each level's position, under its own text and under its canonical text as a value of `kind`.
fn level_positions(variable: &Variable, kind: ValueKind) -> HashMap<String, u32> {
    let unseen = variable.levels.len() as u32;
    let mut positions = HashMap::default();
    for (position, level) in (0..).zip(&variable.levels) {
        // As a value of its own kind, a level is canonical already.
        if kind != variable.kind
            && let Some(value) = Value::parse(level, kind)
        {
            // `07` and `007` are both 7, so 7 is neither, unless `7` itself is a level.
            let entry = positions.entry(value.to_string());
            entry
                .and_modify(|earlier| *earlier = unseen)
                .or_insert(position);
        }
    }
    positions.extend(variable.levels.iter().cloned().zip(0..));
    positions
}

/// Scores the batches of one table.
pub struct Scorer<'a> {
    model: &'a Model,
    /// For each term, its [`Model::effects_with_unseen`].
    effects: Vec<Vec<f64>>,
    /// For each variable. Those of numbers are not used.
    matchers: Vec<LevelMatcher>,
    /// What it has met so far.
    pub stats: ScoringStats,
}

impl<'a> Scorer<'a> {
    /// A scorer that has seen no rows.
    pub fn new(model: &'a Model) -> Self {
        let effects = model
            .terms
            .iter()
            .map(|term| model.effects_with_unseen(term));
        let matchers = model.variables.iter().map(|_| LevelMatcher::default());
        let stats = ScoringStats {
            levels: vec![BTreeSet::new(); model.variables.len()],
            ..ScoringStats::default()
        };
        Self {
            model,
            effects: effects.collect(),
            matchers: matchers.collect(),
            stats,
        }
    }

    /// The log-odds of each row, or NaN where it has no score.
    pub fn log_odds(&mut self, batch: &RecordBatch) -> Result<Vec<f64>> {
        let model = self.model;
        if model.variables.is_empty() {
            return Ok(vec![model.intercept; batch.num_rows()]);
        }

        let mut columns = Vec::with_capacity(model.variables.len());
        for variable in &model.variables {
            columns.push(read_column(variable, batch)?);
        }
        let mut rows = complete_rows(&columns, &mut vec![0; columns.len()]);
        let ids = self.value_ids(&columns, &mut rows)?;
        let levels = self.ids_to_levels(ids, rows.len())?;
        let sums = self.sum_terms(&columns, &rows, &levels)?;

        self.stats.missing += (batch.num_rows() - rows.len()) as u64;
        let mut log_odds = vec![f64::NAN; batch.num_rows()];
        for (&row, sum) in rows.iter().zip(sums) {
            log_odds[row as usize] = sum;
        }
        Ok(log_odds)
    }

    /// For each factor, the id of its value in each of `rows`. Rows in which a factor's text proves
    /// to stand for no value are taken out of `rows`.
    fn value_ids(&mut self, columns: &[ArrayRef], rows: &mut Vec<u32>) -> Result<Vec<Vec<u32>>> {
        let mut ids = vec![Vec::new(); columns.len()];
        for (index, variable) in self.model.variables.iter().enumerate() {
            if !variable.is_factor() {
                continue;
            }
            let matcher = &mut self.matchers[index];
            ids[index] = matcher.ids(variable, &columns[index], rows)?;
            if !matcher.has_missing {
                continue;
            }

            // The lists of the earlier factors lose the same rows, to stay in step with `rows`.
            let is_present = |&id: &u32| matcher.levels[id as usize] != MISSING;
            let present: Vec<bool> = ids[index].iter().map(is_present).collect();
            for list in ids.iter_mut().chain([&mut *rows]) {
                let mut present = present.iter();
                list.retain(|_| present.next() == Some(&true));
            }
        }
        Ok(ids)
    }

    /// Replaces each id by its level, and counts or refuses the unseen ones.
    fn ids_to_levels(&mut self, mut ids: Vec<Vec<u32>>, rows: usize) -> Result<Vec<Vec<u32>>> {
        let mut unseen_rows = vec![false; rows];
        for (index, variable) in self.model.variables.iter().enumerate() {
            let matcher = &self.matchers[index];
            // Values that the matcher met only in other batches or dropped rows do not count.
            let mut unseen_ids = Vec::new();
            let (levels, unseen) = (matcher.levels.as_slice(), variable.levels.len() as u32);
            for (id, is_unseen) in ids[index].iter_mut().zip(&mut unseen_rows) {
                let level = levels[*id as usize];
                if level == unseen {
                    *is_unseen = true;
                    if unseen_ids.last() != Some(id) {
                        unseen_ids.push(*id);
                    }
                }
                *id = level;
            }
            unseen_ids.sort_unstable();
            unseen_ids.dedup();

            for id in unseen_ids {
                let value = &matcher.distinct.values()[id as usize];
                if self.model.unseen == Unseen::Fail {
                    return Err(unseen_level_error(&variable.name, value));
                }
                self.stats.add_unseen_level(index, value.to_string());
            }
        }
        self.stats.unseen += unseen_rows.iter().filter(|&&is_unseen| is_unseen).count() as u64;
        Ok(ids)
    }

    /// The linear predictor of each of `rows`, built up one term at a time.
    fn sum_terms(
        &self,
        columns: &[ArrayRef],
        rows: &[u32],
        levels: &[Vec<u32>],
    ) -> Result<Vec<f64>> {
        let model = self.model;
        let mut sums = vec![model.intercept; rows.len()];
        let mut cells: Vec<usize> = Vec::new();
        let mut products = Vec::new();
        for (term, effects) in model.terms.iter().zip(&self.effects) {
            let factors = model.factors_of(term);
            // The usual term has one variable, and needs no lists of cells and products.
            if let [variable] = term.variables[..] {
                if factors.is_empty() {
                    let values = numbers(&columns[variable])?;
                    let values: &[f64] = values.values();
                    let effect = effects[0];
                    for (sum, &row) in sums.iter_mut().zip(rows) {
                        *sum += effect * values[row as usize];
                    }
                } else {
                    for (sum, &level) in sums.iter_mut().zip(&levels[variable]) {
                        *sum += effects[level as usize];
                    }
                }
                continue;
            }

            products.clear();
            if factors.is_empty() {
                products.resize(rows.len(), effects[0]);
            } else {
                // A row's levels are the digits of its position in `effects`, the first the lowest.
                cells.clear();
                cells.resize(rows.len(), 0);
                for &factor in factors.iter().rev() {
                    let radix = model.variables[factor].levels.len() + 1;
                    for (cell, &level) in cells.iter_mut().zip(&levels[factor]) {
                        *cell = *cell * radix + level as usize;
                    }
                }
                products.extend(cells.iter().map(|&cell| effects[cell]));
            }

            for number in model.numbers_of(term) {
                let values = numbers(&columns[number])?;
                let values: &[f64] = values.values();
                for (product, &row) in products.iter_mut().zip(rows) {
                    *product *= values[row as usize];
                }
            }
            for (sum, product) in sums.iter_mut().zip(&products) {
                *sum += product;
            }
        }
        Ok(sums)
    }
}

fn unseen_level_error(name: &str, value: &Value) -> Error {
    let message = format!("`{name}` has the level `{value}`, which was unseen in training");
    Error::new(message).hint("set `unseen` to average, reference or null to score such rows")
}

/// A variable's column. Where the variable is a number and the column is text, the text is parsed.
fn read_column(variable: &Variable, batch: &RecordBatch) -> Result<ArrayRef> {
    let field = column(batch.schema_ref(), &variable.name)?;
    let array = &batch[variable.name.as_str()];
    if variable.is_factor() {
        return Ok(array.clone());
    }
    if *field.data_type() != DataType::Utf8 {
        return Ok(Arc::new(numbers(array)?));
    }

    let parsed = array.as_string::<i32>().iter().map(|text| match text {
        Some(text) => parse_number(variable, text),
        None => Ok(None),
    });
    Ok(Arc::new(parsed.collect::<Result<Float64Array>>()?))
}

fn parse_number(variable: &Variable, text: &str) -> Result<Option<f64>> {
    if let Some(value) = Value::parse(text, variable.kind) {
        return Ok(value.number());
    }
    if Value::is_blank_text(text) {
        return Ok(None);
    }
    let name = &variable.name;
    let message = format!("column `{name}` holds `{text}`, which the model cannot read");
    Err(Error::new(message).hint(
        "write dates and times as in 2013-01-31 or 2013-01-31T17:00:00, and numbers as in 1.5",
    ))
}
