//! R's model formulas, read against a schema into a list of terms.

#[cfg(test)]
mod tests;
mod tokens;

use std::ops::Range;

use taxiway_model::Kind;
use taxiway_sdk::arrow_schema::Schema;
use taxiway_sdk::indexmap::{IndexMap, IndexSet};
use taxiway_sdk::{Error, Problems, Result, column, grouped, is_factor};

use crate::design::MAX_COEFFICIENTS;
use tokens::{Token, tokens};

const MAX_DEPTH: usize = 32;
const SYNTAX: &str = "a formula takes columns, `+`, `-`, `.`, `:`, `*`, brackets, `factor()`, 0 and 1; \
                      compute anything else as a column in a sql stage";

/// A column as a formula uses it.
#[derive(Clone, Debug, PartialEq)]
pub struct Mention {
    pub name: String,
    pub kind: Kind,
    pub factor: bool,
}

#[derive(Debug)]
pub struct Formula {
    pub label: Mention,
    /// In order of first appearance.
    pub variables: Vec<Mention>,
    /// Sorted positions in `variables`. Main effects come first, then pairs, and so on, as in R.
    pub terms: Vec<Vec<usize>>,
    pub intercept: bool,
    /// The columns that are factors only because they hold text: neither `factor()` nor a mark says so.
    pub unasked_factors: Vec<String>,
}

type Terms = IndexSet<Vec<usize>>;

impl Formula {
    /// `.` stands for every column but the label and `weights`. An error's span counts bytes of `text`.
    pub fn parse(text: &str, schema: &Schema, weights: Option<&str>) -> Result<Self> {
        let (mentions, problems, in_factor) = Default::default();
        let (tokens, label) = (tokens(text), String::new());
        let mut parser = Parser {
            tokens,
            at: 0,
            schema,
            weights,
            label,
            mentions,
            in_factor,
            problems,
            intercept: true,
        };
        let parsed = parser.formula();
        let Parser {
            mentions,
            in_factor,
            mut problems,
            intercept,
            label,
            ..
        } = parser;
        let (label_span, terms) = problems.check(parsed).unwrap_or_default();
        let mut terms: Vec<Vec<usize>> = terms.into_iter().collect();
        terms.sort_by_key(Vec::len);

        let mut used = terms.concat();
        used.sort_unstable();
        used.dedup();
        terms
            .iter_mut()
            .flatten()
            .for_each(|mention| *mention = used.partition_point(|known| known < mention));
        let mut resolve = |name: &str, factor, span: &Range<usize>| {
            let kind = Kind::of(schema.field_with_name(name).ok()?)
                .map_err(|error| error.span(span.clone()));
            Some(Mention {
                name: name.to_owned(),
                kind: problems.check(kind)?,
                factor,
            })
        };
        let mentioned = used
            .iter()
            .filter_map(|&mention| mentions.get_index(mention));
        let variables: Vec<_> = mentioned
            .filter_map(|((name, factor), span)| resolve(name, *factor, span))
            .collect();
        let label = resolve(&label, true, &label_span);
        for ((name, _), span) in used
            .iter()
            .filter_map(|&mention| mentions.get_index(mention))
        {
            if label.as_ref().is_some_and(|label| label.name == *name) {
                let error = Error::new(format!("the label `{name}` cannot be its own predictor"));
                problems.push(
                    error
                        .hint("remove it from the right of `~`")
                        .span(span.clone()),
                );
            }
        }
        problems.finish()?;
        let is_asked = |name: &str| {
            in_factor.contains(name) || schema.field_with_name(name).is_ok_and(is_factor)
        };
        let unasked = variables
            .iter()
            .filter(|variable| variable.kind == Kind::Text && !is_asked(&variable.name));
        let unasked_factors = unasked.map(|variable| variable.name.clone()).collect();
        match label {
            Some(label) if intercept || !terms.is_empty() => Ok(Self {
                label,
                variables,
                terms,
                intercept,
                unasked_factors,
            }),
            _ => Err(Error::new("the formula has no terms and no intercept")
                .hint("add a column to the right of `~`")),
        }
    }
}

struct Parser<'a> {
    tokens: Vec<(Token, Range<usize>)>,
    at: usize,
    schema: &'a Schema,
    weights: Option<&'a str>,
    label: String,
    /// The columns that stand in `factor()`.
    in_factor: IndexSet<String>,
    /// Each column, whether it is a factor, and where it first stands.
    mentions: IndexMap<(String, bool), Range<usize>>,
    /// Mistakes that do not stop the parse.
    problems: Problems,
    intercept: bool,
}

impl Parser<'_> {
    fn formula(&mut self) -> Result<(Range<usize>, Terms)> {
        if !self
            .tokens
            .iter()
            .any(|(token, _)| matches!(token, Token::Sign('~') | Token::Unclosed))
        {
            return Err(
                Error::new("the formula has no `~`").hint("write it as `label ~ column + column`")
            );
        }
        let (label, _, span) = self.variable()?;
        self.label = label;
        self.expect('~')?;
        let terms = self.sum(0, true)?;
        if *self.peek() == Token::End {
            Ok((span, terms))
        } else {
            Err(self.unexpected("`+`"))
        }
    }

    /// `adding` is false within brackets that are subtracted.
    fn sum(&mut self, depth: usize, adding: bool) -> Result<Terms> {
        let mut terms = Terms::new();
        loop {
            self.eat('+');
            let plus = !self.eat('-');
            if let Token::Number(number) = self.peek()
                && (number == "0" || number == "1")
            {
                self.intercept = (number == "1") == (plus == adding);
                self.at += 1;
            } else {
                let operand = self.product(depth, plus == adding)?;
                if plus {
                    terms.extend(operand)
                } else {
                    terms.retain(|term| !operand.contains(term))
                }
                self.limit(terms.len())?;
            }
            if !matches!(self.peek(), Token::Sign('+' | '-')) {
                return Ok(terms);
            }
        }
    }

    fn product(&mut self, depth: usize, adding: bool) -> Result<Terms> {
        let mut terms = self.interaction(depth, adding)?;
        while self.eat('*') {
            let right = self.interaction(depth, adding)?;
            let crossed = self.cross(&terms, &right)?;
            terms.extend(right.into_iter().chain(crossed));
        }
        Ok(terms)
    }

    fn interaction(&mut self, depth: usize, adding: bool) -> Result<Terms> {
        let mut terms = self.atom(depth, adding)?;
        while self.eat(':') {
            let right = self.atom(depth, adding)?;
            terms = self.cross(&terms, &right)?;
        }
        Ok(terms)
    }

    fn atom(&mut self, depth: usize, adding: bool) -> Result<Terms> {
        let span = self.span();
        if self.eat('(') {
            if depth == MAX_DEPTH {
                let error = Error::new(format!("brackets are nested more than {MAX_DEPTH} deep"));
                return Err(error.hint("remove those that change nothing").span(span));
            }
            let terms = self.sum(depth + 1, adding)?;
            return self.expect(')').map(|()| terms);
        }
        if self.eat('.') {
            let names = self
                .schema
                .fields()
                .iter()
                .map(|field| field.name().as_str());
            let names: Vec<_> = names
                .filter(|&name| name != self.label && Some(name) != self.weights)
                .collect();
            return Ok(names
                .into_iter()
                .map(|name| self.mention(name, false, span.clone()))
                .collect());
        }
        let (name, factor, span) = self.variable()?;
        Ok(Terms::from([self.mention(&name, factor, span)]))
    }

    /// A name, or a name in `factor()`.
    fn variable(&mut self) -> Result<(String, bool, Range<usize>)> {
        let (mut name, mut span) = self.name()?;
        let factor = self.eat('(');
        if factor {
            if name != "factor" && name != "as.factor" {
                return Err(Error::new(format!("a formula cannot call `{name}()`"))
                    .hint(SYNTAX)
                    .span(span));
            }
            (name, span) = self.name()?;
            self.expect(')')?;
        }
        self.problems
            .check(column(self.schema, &name).map_err(|error| error.span(span.clone())));
        Ok((name, factor, span))
    }

    fn name(&mut self) -> Result<(String, Range<usize>)> {
        let (Token::Name(name), span) = self.tokens[self.at].clone() else {
            return Err(self.unexpected("a column"));
        };
        self.at += 1;
        Ok((name, span))
    }

    fn mention(&mut self, name: &str, as_factor: bool, span: Range<usize>) -> Vec<usize> {
        if as_factor {
            self.in_factor.insert(name.to_owned());
        }
        let field = self.schema.field_with_name(name);
        let categorical = field
            .is_ok_and(|it| is_factor(it) || matches!(Kind::of(it), Ok(Kind::Text | Kind::Bool)));
        let entry = self
            .mentions
            .entry((name.to_owned(), as_factor || categorical));
        let position = entry.index();
        entry.or_insert(span);
        vec![position]
    }

    fn cross(&self, left: &Terms, right: &Terms) -> Result<Terms> {
        let mut crossed = Terms::new();
        for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
            let mut term = [a.as_slice(), b].concat();
            term.sort_unstable();
            term.dedup();
            crossed.insert(term);
            self.limit(crossed.len())?;
        }
        Ok(crossed)
    }

    fn limit(&self, terms: usize) -> Result<()> {
        if terms <= MAX_COEFFICIENTS {
            return Ok(());
        }
        Err(Error::new(format!(
            "the formula expands to more than {} terms",
            grouped(MAX_COEFFICIENTS as u64)
        ))
        .hint("`*` doubles the terms; name the interactions that you want with `:`")
        .span(self.tokens[self.at - 1].1.clone()))
    }

    fn peek(&self) -> &Token {
        &self.tokens[self.at].0
    }

    fn span(&self) -> Range<usize> {
        self.tokens[self.at].1.clone()
    }

    fn eat(&mut self, sign: char) -> bool {
        let found = *self.peek() == Token::Sign(sign);
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, sign: char) -> Result<()> {
        if self.eat(sign) {
            Ok(())
        } else {
            Err(self.unexpected(&format!("`{sign}`")))
        }
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let found = |text: &dyn std::fmt::Display| {
            Error::new(format!("expected {wanted} and found `{text}`"))
        };
        let error = match self.peek() {
            Token::End => {
                Error::new(format!("the formula ends where {wanted} is expected")).hint(SYNTAX)
            }
            Token::Unclosed => {
                Error::new("this backtick is never closed").hint("end the name with another")
            }
            Token::Sign(sign) => found(sign).hint(SYNTAX),
            Token::Name(word) | Token::Number(word) => found(word).hint(format!(
                "a name with spaces or a leading digit goes in backticks; {SYNTAX}"
            )),
        };
        error.span(self.span())
    }
}
