//! R's model formulas, read against a schema into a list of terms.

mod parser;
#[cfg(test)]
mod tests;
mod tokens;

use taxiway_model::ValueKind;
use taxiway_sdk::arrow_schema::Schema;
use taxiway_sdk::{Error, Problems, Result, is_factor};

use parser::{Terms, VariableKey};
use tokens::{Span, Token};

/// A column as a formula uses it.
#[derive(Clone, Debug, PartialEq)]
pub struct FormulaVariable {
    pub name: String,
    pub kind: ValueKind,
    pub is_factor: bool,
}

#[derive(Debug)]
pub struct Formula {
    pub label: FormulaVariable,
    /// In order of first appearance.
    pub variables: Vec<FormulaVariable>,
    /// Sorted positions in `variables`. Main effects come first, then pairs, and so on, as in R.
    pub terms: Vec<Vec<usize>>,
    pub intercept: bool,
    /// The columns that are factors only because they hold text: neither `factor()` nor a mark on
    /// the column says so.
    pub implicit_factors: Vec<String>,
}

impl Formula {
    /// `.` stands for every column but the label and `weights`. An error's span counts bytes of
    /// `text`.
    pub fn parse(text: &str, schema: &Schema, weights: Option<&str>) -> Result<Self> {
        let parsed = parser::parse(text, schema, weights);
        let mut errors = parsed.errors;
        let (terms, used) = renumber(parsed.terms);
        let used: Vec<(&VariableKey, &Span)> = used
            .iter()
            .filter_map(|&position| parsed.variables.get_index(position))
            .collect();

        let mut variables = Vec::new();
        for (key, span) in &used {
            variables.extend(resolve(schema, key, span, &mut errors));
        }
        let label_key = VariableKey {
            name: parsed.label,
            is_factor: true,
        };
        let label = resolve(schema, &label_key, &parsed.label_span, &mut errors);
        for &(key, span) in &used {
            if label.is_some() && key.name == label_key.name {
                errors.push(label_as_predictor(&key.name).span(span.clone()));
            }
        }
        errors.finish()?;

        let has_columns = parsed.intercept || !terms.is_empty();
        let Some(label) = label.filter(|_| has_columns) else {
            let error = Error::new("the formula has no terms and no intercept");
            return Err(error.hint("add a column to the right of `~`"));
        };

        let mut implicit_factors = Vec::new();
        for FormulaVariable { name, kind, .. } in &variables {
            let is_marked = schema.field_with_name(name).is_ok_and(is_factor);
            if *kind == ValueKind::Text && !is_marked && !parsed.explicit_factors.contains(name) {
                implicit_factors.push(name.clone());
            }
        }
        Ok(Self {
            label,
            variables,
            terms,
            intercept: parsed.intercept,
            implicit_factors,
        })
    }
}

/// The columns that a formula names, in its own order. `None` if it has a `.`, which names all.
pub fn named_columns(text: &str, schema: &Schema) -> Option<Vec<String>> {
    let mut names = Vec::new();
    for (token, _) in tokens::tokenize(text) {
        match token {
            Token::Symbol('.') => return None,
            Token::Name(name) if schema.index_of(&name).is_ok() => names.push(name),
            _ => {}
        }
    }
    Some(names)
}

/// Puts the terms in R's order, and closes the gaps that subtracted variables leave in the
/// numbering. Also gives the old position of each variable that remains.
fn renumber(terms: Terms) -> (Vec<Vec<usize>>, Vec<usize>) {
    let mut terms: Vec<Vec<usize>> = terms.into_iter().collect();
    terms.sort_by_key(Vec::len);

    let mut used = terms.concat();
    used.sort_unstable();
    used.dedup();
    for variable in terms.iter_mut().flatten() {
        *variable = used.partition_point(|other| other < variable);
    }
    (terms, used)
}

/// Finds what a variable's column holds. The parser has reported an unknown column already.
fn resolve(
    schema: &Schema,
    key: &VariableKey,
    span: &Span,
    errors: &mut Problems,
) -> Option<FormulaVariable> {
    let field = schema.field_with_name(&key.name).ok()?;
    let kind = ValueKind::of(field).map_err(|error| error.span(span.clone()));
    Some(FormulaVariable {
        name: key.name.clone(),
        kind: errors.check(kind)?,
        is_factor: key.is_factor,
    })
}

fn label_as_predictor(name: &str) -> Error {
    Error::new(format!("the label `{name}` cannot be its own predictor"))
        .hint("remove it from the right of `~`")
}
