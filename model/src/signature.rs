//! What is known of a model before it is fitted: enough to check the stages that follow it.

use serde::{Deserialize, Serialize};
use taxiway_sdk::arrow_schema::Schema;

use crate::{Kind, Model};

const KEY: &str = "taxiway.model";

/// A model's label and the columns that it needs. It travels in a schema's metadata.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    /// The name of the label.
    pub label: String,
    /// The positive class, where it is known.
    pub positive: Option<String>,
    /// Each variable's column, its kind, and whether it is a factor.
    pub variables: Vec<(String, Kind, bool)>,
}

/// A column that scoring needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Predictor {
    /// Its name.
    pub name: String,
    /// How a text file's column is best read.
    pub kind: PredictorKind,
}

/// How a text file's column is best read for scoring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PredictorKind {
    /// As floats.
    Number,
    /// As text, which scoring matches by value.
    Other,
}

impl Signature {
    /// The signature that a schema carries.
    pub fn of(schema: &Schema) -> Option<Self> {
        serde_json::from_str(schema.metadata().get(KEY)?).ok()
    }

    /// `schema`, carrying this signature.
    pub fn mark(&self, mut schema: Schema) -> taxiway_sdk::Result<Schema> {
        schema.metadata.insert(KEY.to_owned(), serde_json::to_string(self)?);
        Ok(schema)
    }
}

impl Model {
    /// Its label and the columns that it needs.
    pub fn signature(&self) -> Signature {
        Signature {
            label: self.label.name.clone(),
            positive: Some(self.label.positive.clone()),
            variables: self.variables.iter().map(|it| (it.name.clone(), it.kind, it.is_factor())).collect(),
        }
    }

    /// The columns that scoring needs, each once.
    pub fn predictors(&self) -> Vec<Predictor> {
        let mut predictors: Vec<Predictor> = Vec::new();
        for variable in &self.variables {
            let number = variable.kind == Kind::Number && !variable.is_factor();
            let kind = if number { PredictorKind::Number } else { PredictorKind::Other };
            match predictors.iter_mut().find(|known| known.name == variable.name) {
                Some(known) if number => known.kind = kind,
                Some(_) => {}
                None => predictors.push(Predictor { name: variable.name.clone(), kind }),
            }
        }
        predictors
    }
}
