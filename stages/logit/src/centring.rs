//! Centring numbers without changing the model.
//!
//! X'WX squares the condition of X, so a column such as a Unix time must be centred. But centring `x`
//! in `f:x` adds a multiple of `f`, which is harmless only if the design holds that too. So a term is
//! centred only where each of its centred columns is a known combination of the plain columns, and
//! those combinations turn the estimates back.

use std::collections::HashMap;

use crate::design::{Design, Term};

/// A centred product of more numbers than this has too many pieces to be worth it.
const MAX_NUMBERS: usize = 4;

/// Plain columns and their multipliers.
type Combination = Vec<(usize, f64)>;

#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    /// Every term that can be centred.
    All,
    /// Only lone numbers, against the intercept, which is never aliased or penalised.
    Intercept,
}

/// For each column of the fit, its combination. The first entry is the column itself.
pub struct Basis(Vec<Combination>);

impl Basis {
    /// Marks which of the design's terms are centred.
    pub fn centre(design: &mut Design, reach: Reach) -> Self {
        let speller = Speller {
            design,
            terms: design
                .terms
                .iter()
                .map(|term| (&term.variables[..], term))
                .collect(),
        };
        let (mut columns, mut centred) = (Vec::new(), Vec::new());
        for term in &design.terms {
            let allowed =
                reach == Reach::All || (term.variables.len() == 1 && design.has_intercept());
            let allowed = allowed && (1..=MAX_NUMBERS).contains(&term.numbers.len());
            let spelled: Option<Vec<_>> = allowed
                .then(|| {
                    (0..term.width)
                        .map(|offset| speller.centred(term, offset))
                        .collect()
                })
                .flatten();
            centred.push(spelled.is_some());
            let plain = || {
                (0..term.width)
                    .map(|offset| vec![(term.start + offset, design.shrink(term))])
                    .collect()
            };
            columns.extend(spelled.unwrap_or_else(plain));
        }
        design
            .terms
            .iter_mut()
            .zip(centred)
            .for_each(|(term, centred)| term.centred = centred);
        Self(columns)
    }

    /// Whether the plain design has the same aliased columns, and gets no estimate on any of them.
    pub fn allows(&self, aliased: &[bool]) -> bool {
        let sound = |(column, combination): (usize, &Combination)| {
            combination
                .iter()
                .all(|&(plain, _)| plain <= column && (aliased[column] || !aliased[plain]))
        };
        !aliased.contains(&true) || self.0.iter().enumerate().all(sound)
    }

    /// For each plain column, the estimates of the fit that add up to its own, with their multipliers.
    pub fn back(&self) -> Vec<Combination> {
        let mut rows = vec![Vec::new(); self.0.len()];
        for (column, combination) in self.0.iter().enumerate() {
            combination
                .iter()
                .for_each(|&(plain, times)| rows[plain].push((column, times)));
        }
        rows
    }
}

struct Speller<'a> {
    design: &'a Design,
    terms: HashMap<&'a [usize], &'a Term>,
}

impl Speller<'_> {
    /// Multiplies out `(x - a)(z - b)…` for one column.
    fn centred(&self, term: &Term, offset: usize) -> Option<Combination> {
        let cell: Vec<_> = term
            .factors
            .iter()
            .map(|coding| coding.variable)
            .zip(term.levels(offset))
            .collect();
        let mut combination = Vec::new();
        for replaced in 0..1usize << term.numbers.len() {
            let (mut times, mut numbers) = (self.design.shrink(term), Vec::new());
            for (bit, &number) in term.numbers.iter().enumerate() {
                if replaced >> bit & 1 == 1 {
                    times *= -self.design.scalings[number].centre
                } else {
                    numbers.push(number)
                }
            }
            self.spell(&cell, &numbers, times, &mut combination)?;
        }
        Some(combination)
    }

    /// Adds `times` the product of `numbers` on the rows at `cell`, whose pairs are a factor and a level.
    fn spell(
        &self,
        cell: &[(usize, usize)],
        numbers: &[usize],
        times: f64,
        into: &mut Combination,
    ) -> Option<()> {
        let mut variables: Vec<usize> = cell
            .iter()
            .map(|pair| pair.0)
            .chain(numbers.iter().copied())
            .collect();
        variables.sort_unstable();
        let Some(term) = self.terms.get(&variables[..]) else {
            // With no intercept, the constant is the sum of a factor that keeps all its levels.
            let whole = |term: &&Term| {
                term.variables.len() == 1 && term.factors.iter().any(|it| it.skipped.is_none())
            };
            let term = self
                .design
                .terms
                .iter()
                .find(whole)
                .filter(|_| variables.is_empty())?;
            into.extend((term.start..term.start + term.width).map(|column| (column, times)));
            return Some(());
        };
        let Some(at) = term
            .factors
            .iter()
            .zip(cell)
            .position(|(coding, pair)| coding.skipped == Some(pair.1))
        else {
            into.push((
                term.column(&cell.iter().map(|pair| pair.1).collect::<Vec<_>>())?,
                times,
            ));
            return Some(());
        };
        // A skipped level is all the rows, less those at the other levels.
        self.spell(
            &[&cell[..at], &cell[at + 1..]].concat(),
            numbers,
            times,
            into,
        )?;
        for level in (0..term.factors[at].levels).filter(|&level| level != cell[at].1) {
            let mut other = cell.to_vec();
            other[at].1 = level;
            self.spell(&other, numbers, -times, into)?;
        }
        Some(())
    }
}
