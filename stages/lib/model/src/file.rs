//! The model file. `docs/model-file.md` describes it for readers in other languages.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Error, Result};

use crate::{Kind, Label, Value};

const FORMAT: &str = "taxiway-logit";
const VERSION: u64 = 1;

/// A fitted logistic regression.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    /// The formula, for people.
    pub formula: String,
    /// What it predicts.
    pub label: Label,
    /// What it predicts from.
    pub variables: Vec<Variable>,
    /// The constant of the linear predictor.
    pub intercept: f64,
    /// The rest of the linear predictor.
    pub terms: Vec<Term>,
    /// Facts about the fit, which scoring does not need.
    #[serde(default)]
    pub fit: serde_json::Value,
    /// What a level that the fit never saw scores as.
    #[serde(skip)]
    pub unseen: Unseen,
}

/// A column, read as a number or as a factor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    /// The column's name.
    pub name: String,
    /// What the column held in training.
    #[serde(rename = "type")]
    pub kind: Kind,
    /// A factor's levels, in order. A number has none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub levels: Vec<String>,
    /// The training rows at each level, by weight.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub counts: Vec<f64>,
    /// The position of a factor's reference level.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reference: Option<usize>,
}

/// An effect, chosen by the levels of its factors, times the product of its numbers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Term {
    /// Positions in [`Model::variables`].
    pub variables: Vec<usize>,
    /// One for each combination of levels. The first factor varies fastest.
    pub effects: Vec<f64>,
}

/// What to do with a level that the fit never saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Unseen {
    /// Give it the mean effect over the training rows.
    #[default]
    Average,
    /// Score it as the reference level.
    Reference,
    /// Give no score.
    Null,
    /// Stop with an error.
    Fail,
}

impl Variable {
    /// Whether it is categorical.
    pub fn is_factor(&self) -> bool {
        !self.levels.is_empty()
    }

    fn fault(&self) -> Option<&'static str> {
        let canonical = |level: &String| {
            Value::parse(level, self.kind).is_some_and(|read| read.to_string() == *level)
        };
        if !self.is_factor() {
            (self.kind == Kind::Text).then_some("is text and has no levels")
        } else if self.counts.len() != self.levels.len()
            || self.counts.iter().any(|&count| count <= 0.0)
        {
            Some("lacks a positive count for each level")
        } else if self
            .reference
            .is_none_or(|reference| reference >= self.levels.len())
        {
            Some("has no reference among its levels")
        } else if self.levels.iter().collect::<HashSet<_>>().len() < self.levels.len() {
            Some("has a level twice")
        } else {
            (!self.levels.iter().all(canonical)).then_some("has a level that is not of its type")
        }
    }
}

impl Model {
    /// Reads and checks a model file.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        let refuse = |why: String| {
            Error::new(why).hint("use a file that the `path` option of a logit stage wrote")
        };
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let document: serde_json::Value = serde_json::from_slice(bytes)
            .map_err(|error| refuse(format!("this is not a model file: {error}")))?;
        if document["format"] != FORMAT {
            return Err(refuse(format!(
                "this is not a model file: its `format` is not `{FORMAT}`"
            )));
        }
        let damaged = |why: String| refuse(format!("the model file is damaged: {why}"));
        match document["version"].as_u64() {
            Some(VERSION) => {}
            Some(newer) if newer > VERSION => {
                let fact = format!(
                    "the model file has version {newer}, newer than the {VERSION} that this taxiway reads"
                );
                return Err(Error::new(fact).hint("upgrade taxiway, or fit the model again"));
            }
            _ => return Err(damaged("it has no valid `version`".into())),
        }
        let model = Self::deserialize(document).map_err(|error| damaged(error.to_string()))?;
        model.fault().map_or(Ok(model), |why| Err(damaged(why)))
    }

    /// The content of the model file.
    pub fn to_json(&self) -> Result<Vec<u8>> {
        #[derive(Serialize)]
        struct Stored<'a> {
            format: &'a str,
            version: u64,
            #[serde(flatten)]
            model: &'a Model,
        }
        let mut bytes = serde_json::to_vec_pretty(&Stored {
            format: FORMAT,
            version: VERSION,
            model: self,
        })?;
        bytes.push(b'\n');
        Ok(bytes)
    }

    /// The same model with another rule for unseen levels.
    #[must_use]
    pub fn with_unseen(self, unseen: Unseen) -> Self {
        Self { unseen, ..self }
    }

    fn fault(&self) -> Option<String> {
        let fits = |term: &Term| {
            let cells = term.variables.iter().try_fold(1usize, |cells, &variable| {
                cells.checked_mul(self.variables.get(variable)?.levels.len().max(1))
            });
            cells == Some(term.effects.len()) && term.variables.is_sorted_by(|a, b| a < b)
        };
        let variable = self
            .variables
            .iter()
            .find_map(|it| Some(format!("variable `{}` {}", it.name, it.fault()?)));
        variable.or_else(|| {
            let term = self.terms.iter().position(|term| !fits(term))?;
            Some(format!(
                "term {term} does not fit the variables that it names"
            ))
        })
    }

    /// A term's factors and its numbers.
    pub(crate) fn split(&self, term: &Term) -> (Vec<usize>, Vec<usize>) {
        term.variables
            .iter()
            .partition(|&&variable| self.variables[variable].is_factor())
    }

    /// A term's effects with one more level at the end of each factor, which stands for all unseen
    /// ones. It is NaN where there is to be no score.
    pub(crate) fn effects_with_unseen(&self, term: &Term) -> Vec<f64> {
        let mut effects = term.effects.clone();
        let mut stride = 1;
        for factor in self.split(term).0 {
            let Variable {
                counts, reference, ..
            } = &self.variables[factor];
            let total: f64 = counts.iter().sum();
            let mut wider = Vec::new();
            for block in effects.chunks(stride * counts.len()) {
                wider.extend_from_slice(block);
                wider.extend((0..stride).map(|inner| {
                    match self.unseen {
                        Unseen::Average => block[inner..]
                            .iter()
                            .step_by(stride)
                            .zip(counts)
                            .map(|(b, n)| b * (n / total))
                            .sum(),
                        Unseen::Reference => block[inner + stride * reference.unwrap_or(0)],
                        Unseen::Null | Unseen::Fail => f64::NAN,
                    }
                }));
            }
            effects = wider;
            stride *= counts.len() + 1;
        }
        effects
    }

    /// A converted model can only give a value, so it cannot follow [`Unseen::Fail`].
    pub(crate) fn convertible(&self) -> Result<()> {
        if self.unseen == Unseen::Fail {
            return Err(
                Error::new("a converted model cannot fail on an unseen level")
                    .hint("use `--unseen null`, and look for rows without a score"),
            );
        }
        Ok(())
    }
}
