//! The columns of the design matrix X, coded as R codes them. The matrix itself is never built.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use taxiway_model::{Label, Variable};
use taxiway_sdk::{Blob, Job, Result, Shared};

use crate::encode::stats::{InputStats, Level, NumberStats};
use crate::formula::{Formula, FormulaVariable};

// The values of the option `reference`. A doc comment here would go into the options' schema.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Reference {
    #[default]
    First,
    Last,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Design {
    pub label: Label,
    pub variables: Vec<Variable>,
    /// For each variable. Those of factors are not used.
    pub scalings: Vec<Scaling>,
    /// The intercept, if there is one, is the first: a term with no variables.
    pub terms: Vec<DesignTerm>,
    pub weighted: bool,
    /// The variable whose terms are eliminated level by level. The rows are then sorted by it.
    pub large_factor: Option<usize>,
}

/// A number enters the fit as `(x - centre) * shrink`, or as `x * shrink` in a term that cannot be
/// centred.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scaling {
    pub centre: f64,
    /// A power of two, so that scaling is exact.
    pub shrink: f64,
}

/// A term of the formula, and the consecutive columns that it has in X.
#[derive(Clone, Serialize, Deserialize)]
pub struct DesignTerm {
    /// Positions in [`Design::variables`], in order.
    pub variables: Vec<usize>,
    /// Those that are factors. The first varies fastest among the term's columns.
    pub factors: Vec<Coding>,
    /// Those that are numbers.
    pub numbers: Vec<usize>,
    pub centred: bool,
    /// Its first column.
    pub start: usize,
    /// How many columns it has.
    pub width: usize,
}

/// How a factor enters a term.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Coding {
    pub variable: usize,
    pub levels: usize,
    /// The level that has no column, if any.
    pub skipped: Option<usize>,
}

impl Design {
    /// A design with nothing centred and no large factor. It may be far too wide to use.
    pub fn new(
        formula: &Formula,
        stats: &InputStats,
        reference: Reference,
        weighted: bool,
    ) -> Self {
        let mut variables = Vec::new();
        for (variable, levels) in formula.variables.iter().zip(&stats.levels) {
            variables.push(model_variable(variable, levels, reference));
        }
        Self {
            label: stats.label.clone(),
            terms: code_terms(formula, &variables),
            variables,
            scalings: stats.numbers.iter().map(Scaling::new).collect(),
            weighted,
            large_factor: None,
        }
    }

    /// It holds every level's name, which is too much for each task's state.
    pub fn save(&self, job: &Job) -> Result<Blob> {
        job.save_blob(&serde_json::to_vec(self)?)
    }

    pub fn load(job: &Job, file: &Blob) -> Result<Arc<Self>> {
        // The tasks of one process parse it once between them.
        static DESIGN: Shared<Design> = Shared::new();

        DESIGN.get(&file.hash, || {
            let json = job.open_blob(file)?.read_all()?;
            Ok(serde_json::from_slice(&json)?)
        })
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.terms.last().map_or(0, DesignTerm::end)
    }

    pub fn has_intercept(&self) -> bool {
        self.terms.first().is_some_and(DesignTerm::is_intercept)
    }

    /// Each column's term, and its offset there.
    pub fn columns(&self) -> impl Iterator<Item = (&DesignTerm, usize)> {
        self.terms
            .iter()
            .flat_map(|term| (0..term.width).map(move |offset| (term, offset)))
    }

    /// What scaling multiplies a term's columns by.
    pub fn shrink(&self, term: &DesignTerm) -> f64 {
        let numbers = term.numbers.iter();
        numbers
            .map(|&number| self.scalings[number].shrink)
            .product()
    }

    /// Such as `(Intercept)`, `temp` or `origin=JFK:temp`.
    pub fn column_name(&self, term: &DesignTerm, offset: usize) -> String {
        if term.is_intercept() {
            return "(Intercept)".to_owned();
        }

        let mut levels = term.levels(offset).into_iter();
        let mut names = Vec::new();
        for &index in &term.variables {
            let variable = &self.variables[index];
            if variable.is_factor()
                && let Some(level) = levels.next()
            {
                names.push(format!("{}={}", variable.name, variable.levels[level]));
            } else {
                names.push(variable.name.clone());
            }
        }
        names.join(":")
    }
}

fn model_variable(variable: &FormulaVariable, levels: &[Level], reference: Reference) -> Variable {
    let reference = match reference {
        _ if !variable.is_factor => None,
        Reference::First => Some(0),
        Reference::Last => Some(levels.len() - 1),
    };
    Variable {
        name: variable.name.clone(),
        kind: variable.kind,
        levels: levels.iter().map(|level| level.name.clone()).collect(),
        counts: levels.iter().map(Level::weight).collect(),
        reference,
    }
}

/// Gives each term its columns. Sizes saturate, so that a huge design can still be refused.
fn code_terms(formula: &Formula, variables: &[Variable]) -> Vec<DesignTerm> {
    let intercept = formula.intercept.then(Vec::new);
    let mut has_constant = formula.intercept;
    let mut terms: Vec<DesignTerm> = Vec::new();
    for members in intercept.iter().chain(&formula.terms) {
        let mut term = DesignTerm {
            variables: members.clone(),
            factors: Vec::new(),
            numbers: Vec::new(),
            centred: false,
            start: terms.last().map_or(0, DesignTerm::end),
            width: 1,
        };
        for &index in members {
            let variable = &variables[index];
            if !variable.is_factor() {
                term.numbers.push(index);
                continue;
            }

            let mut skipped = None;
            if uses_contrasts(index, members, &terms) {
                // With no intercept, the first factor that would lose a level keeps it.
                if has_constant {
                    skipped = variable.reference;
                }
                has_constant = true;
            }
            let coding = Coding {
                variable: index,
                levels: variable.levels.len(),
                skipped,
            };
            term.width = term.width.saturating_mul(coding.width());
            term.factors.push(coding);
        }
        terms.push(term);
    }
    terms
}

/// R's rule: a factor loses a level if the term without it is empty or lies within an earlier term.
fn uses_contrasts(factor: usize, members: &[usize], earlier_terms: &[DesignTerm]) -> bool {
    let holds_the_rest = |earlier: &DesignTerm| {
        let mut rest = members.iter().filter(|&&member| member != factor);
        rest.all(|member| earlier.variables.contains(member))
    };
    members.len() == 1 || earlier_terms.iter().any(holds_the_rest)
}

impl Scaling {
    /// Brings the centred values within -1 to 1.
    fn new(stats: &NumberStats) -> Self {
        let centre = stats.centre();
        let farthest = (stats.max - centre).max(centre - stats.min);
        let (_, exponent) = libm::frexp(farthest);
        Self {
            centre,
            // The clamp keeps the square of this within the range of a double.
            shrink: libm::scalbn(1.0, -exponent.clamp(-500, 500)),
        }
    }
}

impl DesignTerm {
    pub fn is_intercept(&self) -> bool {
        self.variables.is_empty()
    }

    /// One past its last column.
    pub fn end(&self) -> usize {
        self.start.saturating_add(self.width)
    }

    /// The level of each factor in the term's column at `offset`.
    pub fn levels(&self, mut offset: usize) -> Vec<usize> {
        let mut levels = Vec::with_capacity(self.factors.len());
        for coding in &self.factors {
            levels.push(coding.level(offset % coding.width()));
            offset /= coding.width();
        }
        levels
    }

    /// The design's column for these levels of the factors, unless one of them is skipped.
    pub fn column(&self, levels: &[usize]) -> Option<usize> {
        let mut offset = 0;
        for (coding, &level) in self.factors.iter().zip(levels).rev() {
            offset = offset * coding.width() + coding.position(level)?;
        }
        Some(self.start + offset)
    }

    /// The number of combinations of levels, skipped ones included.
    pub fn combinations(&self) -> usize {
        let level_counts = self.factors.iter().map(|coding| coding.levels);
        level_counts.fold(1, usize::saturating_mul)
    }
}

impl Coding {
    /// The number of levels that have a column.
    pub fn width(&self) -> usize {
        self.levels - usize::from(self.skipped.is_some())
    }

    /// A level's position among those that have a column.
    pub fn position(&self, level: usize) -> Option<usize> {
        match self.skipped {
            Some(skipped) if level == skipped => None,
            Some(skipped) if level > skipped => Some(level - 1),
            _ => Some(level),
        }
    }

    /// The inverse of [`position`](Self::position).
    fn level(&self, position: usize) -> usize {
        match self.skipped {
            Some(skipped) if position >= skipped => position + 1,
            _ => position,
        }
    }
}
