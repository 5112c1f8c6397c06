//! What is learnt of the rows while they are encoded: levels, ranges and gaps.

use std::cmp::Reverse;
use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use taxiway_model::{Label, Value, ValueKind};
use taxiway_sdk::{Blob, Error, Job, Result, counted, grouped};

use super::segment::StoredSegment;
use crate::formula::Formula;
use crate::limits::{MAX_COEFFICIENTS, too_many_levels};

/// A value of a factor or of the label.
#[derive(Clone, Serialize, Deserialize)]
pub struct Level {
    pub name: String,
    /// The weight of its rows in each class. A task has the classes in the order in which it met
    /// them. In [`InputStats`] the negative class is first.
    pub classes: [f64; 2],
    /// The number of its rows, whatever their weight.
    pub rows: usize,
}

impl Level {
    pub fn weight(&self) -> f64 {
        self.classes[0] + self.classes[1]
    }
}

/// The range of a column of numbers, and a sample from which to place its centre.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct NumberStats {
    pub min: f64,
    pub max: f64,
    /// The sum of the sampled values, and their count.
    sum: f64,
    sampled: f64,
}

impl Default for NumberStats {
    fn default() -> Self {
        // These travel as JSON, which has no infinity.
        Self {
            min: f64::MAX,
            max: f64::MIN,
            sum: 0.0,
            sampled: 0.0,
        }
    }
}

impl NumberStats {
    pub fn widen_range(&mut self, value: f64) {
        self.min = self.min.min(value);
        self.max = self.max.max(value);
    }

    /// The same for many values, none of which is NaN.
    pub fn widen_range_to_all(&mut self, values: &[f64]) {
        // Several ranges at once, as one comparison would wait for the last.
        let (chunks, rest) = values.as_chunks::<8>();
        let mut mins = [self.min; 8];
        let mut maxes = [self.max; 8];
        for chunk in chunks {
            for (lane, &value) in chunk.iter().enumerate() {
                // Unlike `min` and `max`, these are one instruction each.
                mins[lane] = if value < mins[lane] {
                    value
                } else {
                    mins[lane]
                };
                maxes[lane] = if value > maxes[lane] {
                    value
                } else {
                    maxes[lane]
                };
            }
        }
        self.min = mins.into_iter().fold(self.min, f64::min);
        self.max = maxes.into_iter().fold(self.max, f64::max);
        for &value in rest {
            self.widen_range(value);
        }
    }

    pub fn add_sample(&mut self, value: f64) {
        self.sum += value;
        self.sampled += 1.0;
    }

    /// Near the mean, and exactly the value of a constant column.
    pub fn centre(&self) -> f64 {
        let mean = self.sum / self.sampled;
        mean.max(self.min).min(self.max)
    }

    fn merge(&mut self, other: &Self) {
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
        self.sum += other.sum;
        self.sampled += other.sampled;
    }
}

/// What one task found.
#[derive(Serialize, Deserialize)]
pub struct TaskStats {
    pub segments: Vec<StoredSegment>,
    pub label: Vec<Level>,
    /// What [`load_levels`] reads. There may be too many to hold those of all tasks at once.
    pub levels: Blob,
    /// For each variable. Those of factors are not used.
    pub spreads: Vec<NumberStats>,
    /// Gaps in each column that was read.
    pub missing: Vec<(String, u64)>,
    /// Complete rows with a weight of 0.
    pub weightless: u64,
}

/// A task's levels, in the order of their codes, for each variable and then for the label. A number
/// has none.
pub fn load_levels(job: &Job, file: &Blob) -> Result<Vec<Vec<Level>>> {
    Ok(serde_json::from_slice(&job.open_blob(file)?.read_all()?)?)
}

/// What all tasks found.
pub struct InputStats {
    pub segments: Vec<StoredSegment>,
    pub label: Label,
    /// The weight of the negative and the positive rows.
    pub classes: [f64; 2],
    /// For each variable its levels, in order. A number has none.
    pub levels: Vec<Vec<Level>>,
    /// For each variable. Those of factors are not used.
    pub numbers: Vec<NumberStats>,
    pub rows_used: u64,
    pub rows_dropped: u64,
    /// Why rows were dropped, in words.
    pub drop_reasons: String,
}

impl InputStats {
    /// `positive` is the stage's option, and `rows` counts the whole input.
    pub fn new(
        job: &Job,
        tasks: &[TaskStats],
        formula: &Formula,
        positive: Option<&str>,
        rows: u64,
    ) -> Result<Self> {
        let mut segments = Vec::new();
        let mut label_values = Vec::new();
        let mut numbers = vec![NumberStats::default(); formula.variables.len()];
        for task in tasks {
            segments.extend_from_slice(&task.segments);
            for level in &task.label {
                label_values.push(level_value(&level.name, formula.label.kind));
            }
            for (total, found) in numbers.iter_mut().zip(&task.spreads) {
                total.merge(found);
            }
        }

        let rows_used = segments.iter().map(|segment| segment.rows as u64).sum();
        let drop_reasons = drop_reasons(tasks);
        check_has_rows(rows, rows_used, &drop_reasons)?;
        let label = Label::new(&formula.label.name, label_values, positive)?;

        let mut classes = [0.0; 2];
        for task in tasks {
            for level in &task.label {
                task.add_classes(&mut classes, level.classes, &label);
            }
        }
        let levels = merge_levels(job, tasks, formula, &label)?;

        Ok(Self {
            segments,
            label,
            classes,
            levels,
            numbers,
            rows_used,
            rows_dropped: rows - rows_used,
            drop_reasons,
        })
    }

    /// The weight of all rows in use.
    pub fn total_weight(&self) -> f64 {
        self.classes[0] + self.classes[1]
    }
}

impl TaskStats {
    /// Adds the weights of one of this task's levels to `total`, whose negative class is first.
    fn add_classes(&self, total: &mut [f64; 2], mut classes: [f64; 2], label: &Label) {
        let first_met = self.label.first();
        if first_met.is_some_and(|class| class.name == label.positive) {
            classes.reverse();
        }
        total[0] += classes[0];
        total[1] += classes[1];
    }
}

/// Each variable's levels over all tasks, in order.
fn merge_levels(
    job: &Job,
    tasks: &[TaskStats],
    formula: &Formula,
    label: &Label,
) -> Result<Vec<Vec<Level>>> {
    let mut totals = vec![LevelTotals::new(); formula.variables.len()];
    for task in tasks {
        let variables = formula.variables.iter().zip(&mut totals);
        for ((variable, totals), levels) in variables.zip(load_levels(job, &task.levels)?) {
            for level in levels {
                let (classes, rows) = totals.entry(level.name).or_default();
                task.add_classes(classes, level.classes, label);
                *rows += level.rows;
            }
            if totals.len() > MAX_COEFFICIENTS {
                return Err(too_many_levels(&variable.name));
            }
        }
    }

    let variables = formula.variables.iter().zip(totals);
    let levels = variables.map(|(variable, totals)| sorted_levels(totals, variable.kind));
    Ok(levels.collect())
}

/// By the name of a level, its classes and its rows.
type LevelTotals = HashMap<String, ([f64; 2], usize)>;

fn sorted_levels(totals: LevelTotals, kind: ValueKind) -> Vec<Level> {
    let mut levels = Vec::new();
    for (name, (classes, rows)) in totals {
        levels.push((
            level_value(&name, kind),
            Level {
                name,
                classes,
                rows,
            },
        ));
    }
    // Names break ties, so that the hash map's order cannot show.
    levels.sort_by(|(a_value, a), (b_value, b)| a_value.order(b_value).then(a.name.cmp(&b.name)));
    levels.into_iter().map(|(_, level)| level).collect()
}

fn level_value(name: &str, kind: ValueKind) -> Value {
    Value::parse(name, kind).unwrap_or_else(|| Value::Text(name.to_owned()))
}

fn check_has_rows(rows: u64, rows_used: u64, drop_reasons: &str) -> Result<()> {
    if rows == 0 {
        let error = Error::new("there are no rows to fit");
        return Err(error.hint("check the filter or split that made the input"));
    }
    if rows_used == 0 {
        let rows = grouped(rows);
        let message = format!("there are no complete rows among the {rows}: {drop_reasons}");
        let hint = "leave the empty columns out of the formula, or fill their gaps in a sql stage";
        return Err(Error::new(message).hint(hint));
    }
    Ok(())
}

/// Such as "`temp` is missing in 120, `wind` in 7, the weight is 0 in 3".
fn drop_reasons(tasks: &[TaskStats]) -> String {
    const MAX_SHOWN: usize = 20;

    // Every task lists the same columns in the same order.
    let mut missing: Vec<(&str, u64)> = Vec::new();
    for task in tasks {
        missing.resize(task.missing.len(), ("", 0));
        for (total, (name, rows)) in missing.iter_mut().zip(&task.missing) {
            *total = (name, total.1 + rows);
        }
    }
    missing.retain(|&(_, rows)| rows > 0);
    missing.sort_by_key(|&(_, rows)| Reverse(rows));

    let mut reasons = Vec::new();
    for &(name, rows) in missing.iter().take(MAX_SHOWN) {
        let verb = if reasons.is_empty() {
            " is missing"
        } else {
            ""
        };
        reasons.push(format!("`{name}`{verb} in {}", grouped(rows)));
    }
    if missing.len() > MAX_SHOWN {
        let others = counted((missing.len() - MAX_SHOWN) as u64, "more column");
        reasons.push(format!("and {others} with gaps"));
    }

    let weightless: u64 = tasks.iter().map(|task| task.weightless).sum();
    if weightless > 0 {
        reasons.push(format!("the weight is 0 in {}", grouped(weightless)));
    }
    reasons.join(", ")
}
