//! The model file. `docs/model-file.md` describes it for readers in other languages.

use std::collections::HashSet;
use std::fmt::Display;

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer, Serialize};
use taxiway_sdk::{Error, Result};

use crate::column::ValueKind;
use crate::label::Label;
use crate::value::Value;

/// The name under which a model file is attached to a table.
pub const ATTACHMENT: &str = "model";

const FORMAT: &str = "taxiway-logit";
const VERSION: u64 = 1;
/// The most effects of a term once each of its factors has a level for the unseen ones. The largest
/// interaction that a fit allows, of 14 factors of two levels, has 3^14.
const MAX_WIDENED_EFFECTS: usize = 1 << 24;
const WRONG_FILE_HINT: &str = "use a file that the `path` option of a logit stage wrote";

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
    pub kind: ValueKind,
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

    /// The error completes a sentence that begins with the variable's name.
    fn validate(&self) -> Result<(), &'static str> {
        if !self.is_factor() {
            return match self.kind {
                ValueKind::Text => Err("is text and has no levels"),
                _ => Ok(()),
            };
        }

        let level_count = self.levels.len();
        if self.counts.len() != level_count || self.counts.iter().any(|&count| count <= 0.0) {
            return Err("lacks a positive count for each level");
        }
        if self.counts.iter().sum::<f64>().is_infinite() {
            return Err("has counts that are too large to add up");
        }
        if self
            .reference
            .is_none_or(|position| position >= level_count)
        {
            return Err("has no reference among its levels");
        }
        let distinct: HashSet<&String> = self.levels.iter().collect();
        if distinct.len() < level_count {
            return Err("has a level twice");
        }
        // Conversion to SQL relies on this: it pastes numbers in without quotes.
        for level in &self.levels {
            let value = Value::parse(level, self.kind);
            if value.is_none_or(|value| value.to_string() != *level) {
                return Err("has a level that is not of its type");
            }
        }
        Ok(())
    }
}

impl Model {
    /// Reads and checks a model file.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        // JSON has no byte order mark, but an editor may add one.
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let Document(document) = serde_json::from_slice(bytes).map_err(not_a_model_file)?;

        // These come first, because another format or version may differ in all the rest.
        if document["format"] != FORMAT {
            return Err(not_a_model_file(format!("its `format` is not `{FORMAT}`")));
        }
        check_version(document["version"].as_u64())?;

        let model = Self::deserialize(document).map_err(damaged_file)?;
        model.validate()?;
        Ok(model)
    }

    /// The content of the model file. `fit` is facts about the fit, which scoring does not need.
    pub fn to_json(&self, fit: &impl Serialize) -> Result<Vec<u8>> {
        #[derive(Serialize)]
        struct ModelFile<'a, Fit> {
            format: &'a str,
            version: u64,
            #[serde(flatten)]
            model: &'a Model,
            fit: &'a Fit,
        }

        let file = ModelFile {
            format: FORMAT,
            version: VERSION,
            model: self,
            fit,
        };
        let mut bytes = serde_json::to_vec_pretty(&file)?;
        bytes.push(b'\n');
        Ok(bytes)
    }

    /// The same model with another rule for unseen levels.
    #[must_use]
    pub fn with_unseen(self, unseen: Unseen) -> Self {
        Self { unseen, ..self }
    }

    /// Checks what scoring and conversion take for granted when they index into the model.
    fn validate(&self) -> Result<()> {
        for variable in &self.variables {
            if let Err(reason) = variable.validate() {
                return Err(damaged_file(format!(
                    "variable `{}` {reason}",
                    variable.name
                )));
            }
        }
        for (index, term) in self.terms.iter().enumerate() {
            let is_ascending = term.variables.is_sorted_by(|a, b| a < b);
            if !is_ascending || self.effect_count(term) != Some(term.effects.len()) {
                let reason = format!("term {index} does not fit the variables that it names");
                return Err(damaged_file(reason));
            }
            if self.widened_effect_count(term) > MAX_WIDENED_EFFECTS {
                let message = format!("term {index} of the model crosses too many factors");
                let hint = "leave factors of one level out of interactions, and fit it again";
                return Err(Error::new(message).hint(hint));
            }
        }
        Ok(())
    }

    /// How many effects a term must have, unless it names an unknown variable or that overflows.
    fn effect_count(&self, term: &Term) -> Option<usize> {
        let mut count = 1usize;
        for &index in &term.variables {
            let level_count = self.variables.get(index)?.levels.len();
            count = count.checked_mul(level_count.max(1))?;
        }
        Some(count)
    }

    /// The length of [`Self::effects_with_unseen`]. A factor of one level doubles it, and adds
    /// nothing to the file.
    fn widened_effect_count(&self, term: &Term) -> usize {
        let factors = self.factors_of(term).into_iter();
        let level_counts = factors.map(|index| self.variables[index].levels.len() + 1);
        level_counts.fold(1, usize::saturating_mul)
    }

    /// Those of a term's variables that are factors.
    pub(crate) fn factors_of(&self, term: &Term) -> Vec<usize> {
        let is_factor = |&index: &usize| self.variables[index].is_factor();
        term.variables.iter().copied().filter(is_factor).collect()
    }

    /// Those of a term's variables that are numbers.
    pub(crate) fn numbers_of(&self, term: &Term) -> Vec<usize> {
        let is_number = |&index: &usize| !self.variables[index].is_factor();
        term.variables.iter().copied().filter(is_number).collect()
    }

    /// A term's effects with one more level at the end of each factor, which stands for all unseen
    /// ones. It is NaN where there is to be no score.
    pub(crate) fn effects_with_unseen(&self, term: &Term) -> Vec<f64> {
        let mut effects = term.effects.clone();
        // The distance between neighbouring levels of the factor that is being widened.
        let mut stride = 1;
        for index in self.factors_of(term) {
            let factor = &self.variables[index];
            let total_count: f64 = factor.counts.iter().sum();
            let mut widened = Vec::new();
            // Within a block the later factors are fixed.
            for block in effects.chunks(stride * factor.counts.len()) {
                widened.extend_from_slice(block);
                for offset in 0..stride {
                    widened.push(match self.unseen {
                        Unseen::Average => {
                            let by_level = block[offset..].iter().step_by(stride);
                            let pairs = by_level.zip(&factor.counts);
                            let shares =
                                pairs.map(|(effect, count)| effect * (count / total_count));
                            // Rounding can carry the mean of the largest floats beyond them.
                            shares.sum::<f64>().clamp(f64::MIN, f64::MAX)
                        }
                        Unseen::Reference => block[offset + stride * factor.reference.unwrap_or(0)],
                        Unseen::Null | Unseen::Fail => f64::NAN,
                    });
                }
            }
            effects = widened;
            stride *= factor.counts.len() + 1;
        }
        effects
    }

    /// A converted model can only give a value, so it cannot follow [`Unseen::Fail`].
    pub(crate) fn check_convertible(&self) -> Result<()> {
        if self.unseen == Unseen::Fail {
            let error = Error::new("a converted model cannot fail on an unseen level");
            return Err(error.hint("use `--unseen null`, and look for rows without a score"));
        }
        Ok(())
    }
}

/// A model file without its `fit`. That has an object for each coefficient, which would take most
/// of the time and the memory of reading a large model.
struct Document(serde_json::Value);

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(expecting = "a JSON object")]
        struct Fields {
            #[serde(default, rename = "fit")]
            _fit: IgnoredAny,
            #[serde(flatten)]
            others: serde_json::Map<String, serde_json::Value>,
        }

        Ok(Self(Fields::deserialize(deserializer)?.others.into()))
    }
}

fn check_version(version: Option<u64>) -> Result<()> {
    match version {
        Some(VERSION) => Ok(()),
        Some(newer) if newer > VERSION => {
            let message = format!(
                "the model file has version {newer}, newer than the {VERSION} that this taxiway \
                 reads"
            );
            Err(Error::new(message).hint("upgrade taxiway, or fit the model again"))
        }
        _ => Err(damaged_file("it has no valid `version`")),
    }
}

fn not_a_model_file(reason: impl Display) -> Error {
    Error::new(format!("this is not a model file: {reason}")).hint(WRONG_FILE_HINT)
}

fn damaged_file(reason: impl Display) -> Error {
    Error::new(format!("the model file is damaged: {reason}")).hint(WRONG_FILE_HINT)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// A model whose one term crosses `copies` factors with these counts.
    fn read_model(counts: &[f64], copies: usize, effects: &[f64]) -> Result<Model> {
        let levels = &["a", "b", "c"][..counts.len()];
        let factor = json!({
            "name": "f", "type": "text", "levels": levels, "counts": counts, "reference": 0,
        });
        let file = json!({
            "format": FORMAT,
            "version": VERSION,
            "formula": "",
            "label": { "name": "y", "positive": "1", "negative": "0" },
            "variables": vec![factor; copies],
            "intercept": 0,
            "terms": [{ "variables": Vec::from_iter(0..copies), "effects": effects }],
        });
        Model::from_json(file.to_string().as_bytes())
    }

    #[test]
    fn the_mean_of_the_largest_effects_is_finite() {
        // These shares, as floats, add up to more than 1.
        let model = read_model(&[1.0, 2.0, 2.0], 1, &[f64::MAX; 3]).unwrap();
        assert_eq!(model.effects_with_unseen(&model.terms[0]), [f64::MAX; 4]);
    }

    #[test]
    fn counts_that_overflow_are_refused() {
        let error = read_model(&[1e308, 1e308], 1, &[1.0, 2.0]).unwrap_err();
        assert!(error.to_string().contains("too large to add up"), "{error}");
    }

    #[test]
    fn a_small_file_cannot_ask_for_endless_memory() {
        assert!(read_model(&[1.0], 5, &[0.0]).is_ok());
        let error = read_model(&[1.0], 70, &[0.0]).unwrap_err();
        assert!(error.to_string().contains("too many factors"), "{error}");
    }
}
