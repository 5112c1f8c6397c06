//! The columns of the design matrix, coded as R codes them. The matrix itself is never built.

use serde::{Deserialize, Serialize};
use taxiway_model::{Label, Variable};

use crate::Reference;
use crate::encode::census::Census;
use crate::formula::Formula;

/// Solving takes time in the cube of this. It also lets a column's position fit 16 bits.
pub const MAX_COEFFICIENTS: usize = 20_000;

#[derive(Clone, Serialize, Deserialize)]
pub struct Design {
    pub label: Label,
    pub variables: Vec<Variable>,
    /// For each variable. Those of factors are not used.
    pub scalings: Vec<Scaling>,
    /// The intercept, if there is one, is the first.
    pub terms: Vec<Term>,
    pub weighted: bool,
}

/// A number enters the fit as `(x - centre) * shrink`, or as `x * shrink` where it cannot be centred.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scaling {
    pub centre: f64,
    /// A power of two, so that scaling is exact.
    pub shrink: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Term {
    pub variables: Vec<usize>,
    /// The first varies fastest among the term's columns.
    pub factors: Vec<Coding>,
    pub numbers: Vec<usize>,
    pub centred: bool,
    /// Its first column, and how many it has.
    pub start: usize,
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

impl Coding {
    pub fn width(&self) -> usize {
        self.levels - usize::from(self.skipped.is_some())
    }

    /// A level's position among those that have a column.
    pub fn position(&self, level: usize) -> Option<usize> {
        (self.skipped != Some(level))
            .then(|| level - usize::from(self.skipped.is_some_and(|skipped| skipped < level)))
    }
}

impl Term {
    /// The level of each factor in the term's column at `offset`.
    pub fn levels(&self, mut offset: usize) -> Vec<usize> {
        let level = |coding: &Coding| {
            let position = offset % coding.width();
            offset /= coding.width();
            position + usize::from(coding.skipped.is_some_and(|skipped| skipped <= position))
        };
        self.factors.iter().map(level).collect()
    }

    /// The design's column for these levels of the factors, unless one of them is skipped.
    pub fn column(&self, levels: &[usize]) -> Option<usize> {
        let mut pairs = self.factors.iter().zip(levels).rev();
        let offset = pairs.try_fold(0, |offset, (it, &level)| {
            Some(offset * it.width() + it.position(level)?)
        });
        Some(self.start + offset?)
    }

    /// The number of combinations of levels.
    pub fn cells(&self) -> usize {
        self.factors
            .iter()
            .fold(1, |cells, coding| cells.saturating_mul(coding.levels))
    }
}

impl Design {
    /// A design with nothing centred. It may be far too wide to use.
    pub fn new(formula: &Formula, census: &Census, reference: Reference, weighted: bool) -> Self {
        let variables = formula
            .variables
            .iter()
            .zip(&census.levels)
            .map(|(mention, levels)| Variable {
                name: mention.name.clone(),
                kind: mention.kind,
                levels: levels.iter().map(|level| level.name.clone()).collect(),
                counts: levels
                    .iter()
                    .map(|level| level.classes[0] + level.classes[1])
                    .collect(),
                reference: mention.factor.then(|| {
                    if reference == Reference::First {
                        0
                    } else {
                        levels.len() - 1
                    }
                }),
            });
        let variables: Vec<Variable> = variables.collect();
        let scalings = census.spreads.iter().map(|spread| {
            let centre = spread.centre();
            let reach = (spread.max - centre).max(centre - spread.min);
            Scaling {
                centre,
                shrink: libm::scalbn(1.0, -libm::frexp(reach).1.clamp(-500, 500)),
            }
        });

        let (mut terms, mut start, mut has_constant) =
            (Vec::<Term>::new(), 0usize, formula.intercept);
        for members in formula
            .intercept
            .then(Vec::new)
            .iter()
            .chain(&formula.terms)
        {
            let (factors, numbers): (Vec<_>, _) =
                members.iter().partition(|&&at| variables[at].is_factor());
            // R's rule: a factor loses a level if the term without it lies within an earlier term. With
            // no intercept, the first factor that would lose a level keeps it.
            let code = |variable: usize| {
                let within = |it: &Term| {
                    members
                        .iter()
                        .all(|other| *other == variable || it.variables.contains(other))
                };
                let contrast = members.len() == 1 || terms.iter().any(within);
                let contrast = contrast && std::mem::replace(&mut has_constant, true);
                let Variable {
                    levels, reference, ..
                } = &variables[variable];
                Coding {
                    variable,
                    levels: levels.len(),
                    skipped: reference.filter(|_| contrast),
                }
            };
            let factors: Vec<Coding> = factors.into_iter().map(code).collect();
            let width = factors
                .iter()
                .fold(1usize, |width, coding| width.saturating_mul(coding.width()));
            terms.push(Term {
                variables: members.clone(),
                factors,
                numbers,
                centred: false,
                start,
                width,
            });
            start = start.saturating_add(width);
        }
        Self {
            label: census.label.clone(),
            variables,
            scalings: scalings.collect(),
            terms,
            weighted,
        }
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.terms
            .last()
            .map_or(0, |term| term.start.saturating_add(term.width))
    }

    pub fn has_intercept(&self) -> bool {
        self.terms
            .first()
            .is_some_and(|term| term.variables.is_empty())
    }

    /// Each column's term, and its offset there.
    pub fn columns(&self) -> impl Iterator<Item = (&Term, usize)> {
        self.terms
            .iter()
            .flat_map(|term| (0..term.width).map(move |offset| (term, offset)))
    }

    /// What scaling multiplies a term's columns by.
    pub fn shrink(&self, term: &Term) -> f64 {
        term.numbers
            .iter()
            .map(|&number| self.scalings[number].shrink)
            .product()
    }

    /// Such as `(Intercept)`, `temp` or `origin=JFK:temp`.
    pub fn name(&self, term: &Term, offset: usize) -> String {
        let mut levels = term.levels(offset).into_iter();
        let pieces = term
            .variables
            .iter()
            .map(|&at| &self.variables[at])
            .map(
                |variable| match variable.is_factor().then(|| levels.next()).flatten() {
                    Some(level) => format!("{}={}", variable.name, variable.levels[level]),
                    None => variable.name.clone(),
                },
            );
        if term.variables.is_empty() {
            "(Intercept)".to_owned()
        } else {
            pieces.collect::<Vec<_>>().join(":")
        }
    }
}
