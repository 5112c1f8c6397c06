//! What is learnt of the rows while they are encoded: levels, ranges and gaps.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use taxiway_model::{Kind, Label, Value};
use taxiway_sdk::{Error, Result, counted, grouped};

use super::segment::Stored;
use crate::formula::Formula;

#[derive(Clone, Serialize, Deserialize)]
pub struct Level {
    pub name: String,
    /// The weight of its rows in each class. In a [`Census`] the negative class is first.
    pub classes: [f64; 2],
}

/// The range of a column of numbers, and a sample from which to place its centre.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Spread {
    pub min: f64,
    pub max: f64,
    sum: f64,
    sampled: f64,
}

impl Default for Spread {
    fn default() -> Self {
        Self {
            min: f64::MAX,
            max: f64::MIN,
            sum: 0.0,
            sampled: 0.0,
        }
    }
}

impl Spread {
    pub fn cover(&mut self, value: f64) {
        (self.min, self.max) = (self.min.min(value), self.max.max(value));
    }

    pub fn sample(&mut self, value: f64) {
        (self.sum, self.sampled) = (self.sum + value, self.sampled + 1.0);
    }

    /// Near the mean, and exactly the value of a constant column.
    pub fn centre(&self) -> f64 {
        (self.sum / self.sampled).max(self.min).min(self.max)
    }

    fn merge(&mut self, other: &Self) {
        (self.min, self.max) = (self.min.min(other.min), self.max.max(other.max));
        (self.sum, self.sampled) = (self.sum + other.sum, self.sampled + other.sampled);
    }
}

/// What one task found. Lists have an entry for each variable.
#[derive(Serialize, Deserialize)]
pub struct Survey {
    pub segments: Vec<Stored>,
    pub label: Vec<Level>,
    pub levels: Vec<Vec<Level>>,
    pub spreads: Vec<Spread>,
    /// Gaps in each column that was read.
    pub missing: Vec<(String, u64)>,
    pub weightless: u64,
}

/// What all tasks found.
pub struct Census {
    pub segments: Vec<Stored>,
    pub label: Label,
    /// The weight of the negative and the positive rows.
    pub classes: [f64; 2],
    /// For each variable its levels, in order. A number has none.
    pub levels: Vec<Vec<Level>>,
    pub spreads: Vec<Spread>,
    pub used: u64,
    pub dropped: u64,
    /// Why rows were dropped, in words.
    pub causes: String,
}

fn value(name: &str, kind: Kind) -> Value {
    Value::parse(name, kind).unwrap_or_else(|| Value::Text(name.to_owned()))
}

impl Census {
    pub fn new(
        surveys: &[Survey],
        formula: &Formula,
        positive: Option<&str>,
        rows: u64,
    ) -> Result<Self> {
        let segments: Vec<Stored> = surveys
            .iter()
            .flat_map(|survey| survey.segments.clone())
            .collect();
        let used = segments.iter().map(|segment| segment.rows as u64).sum();
        let causes = causes(surveys);
        if rows == 0 {
            return Err(Error::new("there are no rows to fit")
                .hint("check the filter or split that made the input"));
        }
        if used == 0 {
            return Err(Error::new(format!(
                "there are no complete rows among the {}: {causes}",
                grouped(rows)
            ))
            .hint(
                "leave the empty columns out of the formula, or fill their gaps in a sql stage",
            ));
        }
        let labels = surveys
            .iter()
            .flat_map(|survey| &survey.label)
            .map(|it| value(&it.name, formula.label.kind));
        let label = Label::new(&formula.label.name, labels.collect(), positive)?;

        let mut classes = [0.0; 2];
        let mut levels = vec![HashMap::<&str, [f64; 2]>::new(); formula.variables.len()];
        let mut spreads = vec![Spread::default(); formula.variables.len()];
        for survey in surveys {
            // Each task numbered the classes as it met them.
            let swap = usize::from(
                survey
                    .label
                    .first()
                    .is_some_and(|first| first.name == label.positive),
            );
            let add = |total: &mut [f64; 2], level: &Level| {
                (0..2).for_each(|at| total[at ^ swap] += level.classes[at])
            };
            survey
                .label
                .iter()
                .for_each(|level| add(&mut classes, level));
            for (all, found) in levels.iter_mut().zip(&survey.levels) {
                found
                    .iter()
                    .for_each(|level| add(all.entry(&level.name).or_default(), level));
            }
            spreads
                .iter_mut()
                .zip(&survey.spreads)
                .for_each(|(all, found)| all.merge(found));
        }
        let levels = levels
            .into_iter()
            .zip(&formula.variables)
            .map(|(levels, variable)| {
                let mut levels: Vec<_> = levels
                    .into_iter()
                    .map(|level| (value(level.0, variable.kind), level))
                    .collect();
                levels.sort_by(|a, b| a.0.order(&b.0).then(a.1.0.cmp(b.1.0)));
                levels
                    .into_iter()
                    .map(|(_, (name, classes))| Level {
                        name: name.to_owned(),
                        classes,
                    })
                    .collect()
            });
        Ok(Self {
            segments,
            label,
            classes,
            levels: levels.collect(),
            spreads,
            used,
            dropped: rows - used,
            causes,
        })
    }

    /// The weight of all rows in use.
    pub fn weight(&self) -> f64 {
        self.classes[0] + self.classes[1]
    }
}

fn causes(surveys: &[Survey]) -> String {
    const SHOWN: usize = 20;
    let mut missing: Vec<(&str, u64)> = Vec::new();
    for survey in surveys {
        missing.resize(survey.missing.len(), ("", 0));
        missing
            .iter_mut()
            .zip(&survey.missing)
            .for_each(|(all, (name, rows))| *all = (name, all.1 + rows));
    }
    missing.retain(|&(_, rows)| rows > 0);
    missing.sort_by_key(|&(_, rows)| std::cmp::Reverse(rows));
    let mut causes = Vec::new();
    for (name, rows) in missing.iter().take(SHOWN) {
        causes.push(format!(
            "`{name}`{} in {}",
            if causes.is_empty() { " is missing" } else { "" },
            grouped(*rows)
        ));
    }
    if missing.len() > SHOWN {
        causes.push(format!(
            "and {} with gaps",
            counted((missing.len() - SHOWN) as u64, "more column")
        ));
    }
    let weightless: u64 = surveys.iter().map(|survey| survey.weightless).sum();
    causes.extend((weightless > 0).then(|| format!("the weight is 0 in {}", grouped(weightless))));
    causes.join(", ")
}
