//! Centring numbers without changing the model.
//!
//! X'WX squares the condition of X, so a column such as a Unix time must be centred. But centring
//! `x` in `f:x` adds a multiple of `f`, which is harmless only if the design holds that too. So a
//! term is centred only where each of its centred columns is a known combination of the plain
//! columns, and those combinations turn the estimates back.

use std::collections::HashMap;

use crate::design::{Design, DesignTerm};

/// A centred product of n numbers multiplies out to 2^n products. Past this it is not worth it.
const MAX_NUMBERS: usize = 4;

/// A linear combination: columns and their multipliers. A column may come more than once.
pub type Combination = Vec<(usize, f64)>;

/// Which terms to centre.
#[derive(Clone, Copy, PartialEq)]
pub enum Centring {
    /// Every term that can be centred.
    AllTerms,
    /// Only lone numbers, against the intercept, which is never aliased or penalised.
    LoneNumbers,
}

/// Each centred and scaled column of the fit, as a combination of plain columns. A combination's
/// first entry is the column's own plain form.
pub struct Basis(Vec<Combination>);

impl Basis {
    /// Marks which of the design's terms are centred.
    pub fn centre(design: &mut Design, centring: Centring) -> Self {
        let plain = PlainColumns::new(design);
        let mut columns = Vec::new();
        let mut centred = Vec::new();
        for term in &design.terms {
            let combinations = plain.centred_term(term, centring);
            centred.push(combinations.is_some());
            match combinations {
                Some(combinations) => columns.extend(combinations),
                None => {
                    for column in term.start..term.end() {
                        columns.push(vec![(column, design.shrink(term))]);
                    }
                }
            }
        }

        for (term, centred) in design.terms.iter_mut().zip(centred) {
            term.centred = centred;
        }
        Self(columns)
    }

    /// Whether the plain design has the same aliased columns, and gets no estimate on any of them.
    pub fn preserves_aliasing(&self, aliased: &[bool]) -> bool {
        if !aliased.contains(&true) {
            return true;
        }
        for (column, combination) in self.0.iter().enumerate() {
            for &(plain, _) in combination {
                // Whether a column is aliased depends on which columns come before it.
                let uses_later_column = plain > column;
                let estimates_aliased_column = aliased[plain] && !aliased[column];
                if uses_later_column || estimates_aliased_column {
                    return false;
                }
            }
        }
        true
    }

    /// Each plain column's estimate, as a combination of the fit's estimates.
    pub fn transposed(&self) -> Vec<Combination> {
        let mut by_plain = vec![Vec::new(); self.0.len()];
        for (column, combination) in self.0.iter().enumerate() {
            for &(plain, multiplier) in combination {
                by_plain[plain].push((column, multiplier));
            }
        }
        by_plain
    }
}

/// The indicator of one level of one factor.
#[derive(Clone, Copy)]
struct Indicator {
    variable: usize,
    level: usize,
}

/// Writes products of indicators and numbers as combinations of the design's plain columns. Its
/// methods give `None` where the design lacks a column that this needs.
struct PlainColumns<'a> {
    design: &'a Design,
    terms_by_variables: HashMap<&'a [usize], &'a DesignTerm>,
}

impl<'a> PlainColumns<'a> {
    fn new(design: &'a Design) -> Self {
        let terms = design.terms.iter();
        Self {
            design,
            terms_by_variables: terms.map(|term| (&term.variables[..], term)).collect(),
        }
    }

    /// A combination for each of a term's columns, if the term is to be centred and can be.
    fn centred_term(&self, term: &DesignTerm, centring: Centring) -> Option<Vec<Combination>> {
        let is_wanted = match centring {
            Centring::AllTerms => true,
            Centring::LoneNumbers => term.variables.len() == 1 && self.design.has_intercept(),
        };
        if !is_wanted || !(1..=MAX_NUMBERS).contains(&term.numbers.len()) {
            return None;
        }
        (0..term.width)
            .map(|offset| self.centred_column(term, offset))
            .collect()
    }

    /// Multiplies out `(x - a)(z - b)…` for one column.
    fn centred_column(&self, term: &DesignTerm, offset: usize) -> Option<Combination> {
        let mut indicators = Vec::new();
        for (coding, level) in term.factors.iter().zip(term.levels(offset)) {
            let variable = coding.variable;
            indicators.push(Indicator { variable, level });
        }

        let mut combination = Vec::new();
        // Each bit says whether a bracket gives its number or its negated centre.
        for takes_centre in 0..1usize << term.numbers.len() {
            let mut multiplier = self.design.shrink(term);
            let mut numbers = Vec::new();
            for (bit, &number) in term.numbers.iter().enumerate() {
                if takes_centre >> bit & 1 == 1 {
                    multiplier *= -self.design.scalings[number].centre;
                } else {
                    numbers.push(number);
                }
            }
            self.add_product(&indicators, &numbers, multiplier, &mut combination)?;
        }
        Some(combination)
    }

    /// Adds to `combination` the product of `indicators`, `numbers` and `multiplier`.
    fn add_product(
        &self,
        indicators: &[Indicator],
        numbers: &[usize],
        multiplier: f64,
        combination: &mut Combination,
    ) -> Option<()> {
        let mut variables = numbers.to_vec();
        variables.extend(indicators.iter().map(|indicator| indicator.variable));
        variables.sort_unstable();
        let term = match self.terms_by_variables.get(&variables[..]) {
            Some(term) => term,
            None if variables.is_empty() => return self.add_constant(multiplier, combination),
            None => return None,
        };

        let levels: Vec<usize> = indicators.iter().map(|indicator| indicator.level).collect();
        let mut codings = term.factors.iter().zip(&levels);
        let Some(skipped) = codings.position(|(coding, &level)| coding.skipped == Some(level))
        else {
            combination.push((term.column(&levels)?, multiplier));
            return Some(());
        };

        // A skipped level is all the rows, less those at the other levels.
        let mut all_rows = indicators.to_vec();
        all_rows.remove(skipped);
        self.add_product(&all_rows, numbers, multiplier, combination)?;
        for level in 0..term.factors[skipped].levels {
            if level != levels[skipped] {
                let mut other = indicators.to_vec();
                other[skipped].level = level;
                self.add_product(&other, numbers, -multiplier, combination)?;
            }
        }
        Some(())
    }

    /// With no intercept, the constant is the sum of a factor that keeps all its levels.
    fn add_constant(&self, multiplier: f64, combination: &mut Combination) -> Option<()> {
        let is_full_factor = |term: &&DesignTerm| match term.factors[..] {
            [coding] => term.numbers.is_empty() && coding.skipped.is_none(),
            _ => false,
        };
        let term = self.design.terms.iter().find(is_full_factor)?;
        for column in term.start..term.end() {
            combination.push((column, multiplier));
        }
        Some(())
    }
}
