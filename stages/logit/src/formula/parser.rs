//! Expanding a formula's operators into a set of terms, by recursive descent.
//!
//! ```text
//! formula     = variable "~" sum
//! sum         = ["+"] ["-"] ("0" | "1" | product), repeated while "+" or "-" follows
//! product     = interaction ("*" interaction)*
//! interaction = atom (":" atom)*
//! atom        = "(" sum ")" | "." | variable
//! variable    = name | ("factor" | "as.factor") "(" name ")"
//! ```

use taxiway_model::ValueKind;
use taxiway_sdk::arrow_schema::{Field, Schema};
use taxiway_sdk::indexmap::{IndexMap, IndexSet};
use taxiway_sdk::{Error, Problems, Result, column, grouped, is_factor};

use super::tokens::{Span, Token, tokenize};
use crate::limits::MAX_TERMS;

/// The parser recurses for each bracket, so this keeps any formula from overflowing the stack.
const MAX_DEPTH: usize = 32;
const SYNTAX_HINT: &str = "a formula takes columns, `+`, `-`, `.`, `:`, `*`, brackets, \
                           `factor()`, 0 and 1; compute anything else as a column in a sql stage";

/// Each term is a sorted list of positions in [`Parsed::variables`].
pub type Terms = IndexSet<Vec<usize>>;

/// What tells variables apart: `x` and `factor(x)` are two, unless `x` is a factor anyway.
#[derive(PartialEq, Eq, Hash)]
pub struct VariableKey {
    pub name: String,
    pub is_factor: bool,
}

/// What a formula's text says. After a syntax error there are no terms.
#[derive(Default)]
pub struct Parsed {
    pub label: String,
    pub label_span: Span,
    pub terms: Terms,
    pub intercept: bool,
    /// Each variable on the right of `~`, even a subtracted one, and where it first stands.
    pub variables: IndexMap<VariableKey, Span>,
    /// The columns that stand in `factor()`.
    pub explicit_factors: IndexSet<String>,
    /// An unknown column does not stop the parse, so there may be several.
    pub errors: Problems,
}

/// `.` stands for every column but the label and `weights`.
pub fn parse(text: &str, schema: &Schema, weights: Option<&str>) -> Parsed {
    let mut parser = Parser {
        tokens: tokenize(text),
        position: 0,
        schema,
        weights,
        parsed: Parsed {
            intercept: true,
            ..Parsed::default()
        },
    };
    if let Err(error) = parser.formula() {
        parser.parsed.errors.push(error);
    }
    parser.parsed
}

/// A column's name as it stands in the text.
struct WrittenVariable {
    name: String,
    in_factor_call: bool,
    span: Span,
}

struct Parser<'a> {
    tokens: Vec<(Token, Span)>,
    /// The next token.
    position: usize,
    schema: &'a Schema,
    weights: Option<&'a str>,
    parsed: Parsed,
}

// The rules of the grammar. `depth` counts the open brackets. `adding` is false within brackets
// that are subtracted, where 0 and 1 change places.

impl Parser<'_> {
    fn formula(&mut self) -> Result<()> {
        // An unclosed backtick may have swallowed the `~`, and is then the error to show.
        let mut tokens = self.tokens.iter();
        if !tokens.any(|(token, _)| matches!(token, Token::Symbol('~') | Token::Unclosed)) {
            let error = Error::new("the formula has no `~`");
            return Err(error.hint("write it as `label ~ column + column`"));
        }

        let label = self.variable()?;
        self.parsed.label = label.name;
        self.expect('~')?;
        let terms = self.sum(0, true)?;
        if *self.peek() != Token::End {
            return Err(self.unexpected("`+`"));
        }
        self.parsed.label_span = label.span;
        self.parsed.terms = terms;
        Ok(())
    }

    fn sum(&mut self, depth: usize, adding: bool) -> Result<Terms> {
        let mut terms = Terms::new();
        loop {
            self.eat('+');
            let is_subtracted = self.eat('-');
            let operand_adds = if is_subtracted { !adding } else { adding };

            if self.eat_number("1") {
                self.parsed.intercept = operand_adds;
            } else if self.eat_number("0") {
                self.parsed.intercept = !operand_adds;
            } else {
                let operand = self.product(depth, operand_adds)?;
                if is_subtracted {
                    terms.retain(|term| !operand.contains(term));
                } else {
                    terms.extend(operand);
                }
                self.check_term_count(&terms)?;
            }

            if !matches!(self.peek(), Token::Symbol('+' | '-')) {
                return Ok(terms);
            }
        }
    }

    /// `a * b` is `a + b + a:b`.
    fn product(&mut self, depth: usize, adding: bool) -> Result<Terms> {
        let mut terms = self.interaction(depth, adding)?;
        while self.eat('*') {
            let right = self.interaction(depth, adding)?;
            let crossed = self.cross(&terms, &right)?;
            terms.extend(right);
            terms.extend(crossed);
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
            self.expect(')')?;
            return Ok(terms);
        }
        if self.eat('.') {
            return Ok(self.all_other_columns(&span));
        }
        let variable = self.variable()?;
        Ok(Terms::from([self.main_effect(variable)]))
    }

    fn variable(&mut self) -> Result<WrittenVariable> {
        let (mut name, mut span) = self.name()?;
        let in_factor_call = self.eat('(');
        if in_factor_call {
            if name != "factor" && name != "as.factor" {
                let error = Error::new(format!("a formula cannot call `{name}()`"));
                return Err(error.hint(SYNTAX_HINT).span(span));
            }
            (name, span) = self.name()?;
            self.expect(')')?;
        }

        if let Err(error) = column(self.schema, &name) {
            self.parsed.errors.push(error.span(span.clone()));
        }
        Ok(WrittenVariable {
            name,
            in_factor_call,
            span,
        })
    }

    fn name(&mut self) -> Result<(String, Span)> {
        let (Token::Name(name), span) = self.tokens[self.position].clone() else {
            return Err(self.unexpected("a column"));
        };
        self.position += 1;
        Ok((name, span))
    }
}

// Making terms.

impl Parser<'_> {
    /// What the `.` at `span` stands for.
    fn all_other_columns(&mut self, span: &Span) -> Terms {
        let mut terms = Terms::new();
        for field in self.schema.fields() {
            let name = field.name().as_str();
            if name == self.parsed.label || Some(name) == self.weights {
                continue;
            }
            terms.insert(self.main_effect(WrittenVariable {
                name: name.to_owned(),
                in_factor_call: false,
                span: span.clone(),
            }));
        }
        terms
    }

    /// The term of one variable, which is recorded if it is new.
    fn main_effect(&mut self, variable: WrittenVariable) -> Vec<usize> {
        if variable.in_factor_call {
            self.parsed.explicit_factors.insert(variable.name.clone());
        }
        let field = self.schema.field_with_name(&variable.name);
        let key = VariableKey {
            is_factor: variable.in_factor_call || field.is_ok_and(is_categorical),
            name: variable.name,
        };

        let entry = self.parsed.variables.entry(key);
        let position = entry.index();
        entry.or_insert(variable.span);
        vec![position]
    }

    /// The interaction of each term on the left with each on the right.
    fn cross(&self, left: &Terms, right: &Terms) -> Result<Terms> {
        let mut crossed = Terms::new();
        for left_term in left {
            for right_term in right {
                let mut term = [left_term.as_slice(), right_term].concat();
                term.sort_unstable();
                term.dedup();
                crossed.insert(term);
                // Checked as they come, because the whole product might not fit in memory.
                self.check_term_count(&crossed)?;
            }
        }
        Ok(crossed)
    }

    fn check_term_count(&self, terms: &Terms) -> Result<()> {
        if terms.len() <= MAX_TERMS {
            return Ok(());
        }
        let limit = grouped(MAX_TERMS as u64);
        let error = Error::new(format!("the formula expands to more than {limit} terms"));
        let hint = "`*` doubles the terms; name the interactions that you want with `:`";
        let (_, last_span) = &self.tokens[self.position - 1];
        Err(error.hint(hint).span(last_span.clone()))
    }
}

fn is_categorical(field: &Field) -> bool {
    is_factor(field) || matches!(ValueKind::of(field), Ok(ValueKind::Text | ValueKind::Bool))
}

// Reading tokens.

impl Parser<'_> {
    fn peek(&self) -> &Token {
        &self.tokens[self.position].0
    }

    fn span(&self) -> Span {
        self.tokens[self.position].1.clone()
    }

    /// Passes over `symbol` if it comes next.
    fn eat(&mut self, symbol: char) -> bool {
        let found = *self.peek() == Token::Symbol(symbol);
        self.position += usize::from(found);
        found
    }

    fn eat_number(&mut self, digits: &str) -> bool {
        let found = matches!(self.peek(), Token::Number(number) if number == digits);
        self.position += usize::from(found);
        found
    }

    fn expect(&mut self, symbol: char) -> Result<()> {
        if self.eat(symbol) {
            Ok(())
        } else {
            Err(self.unexpected(&format!("`{symbol}`")))
        }
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let error = match self.peek() {
            Token::End => {
                Error::new(format!("the formula ends where {wanted} is expected")).hint(SYNTAX_HINT)
            }
            Token::Unclosed => {
                Error::new("this backtick is never closed").hint("end the name with another")
            }
            Token::Symbol(symbol) => {
                Error::new(format!("expected {wanted} and found `{symbol}`")).hint(SYNTAX_HINT)
            }
            Token::Name(word) | Token::Number(word) => {
                let hint = format!(
                    "a name with spaces or a leading digit goes in backticks; {SYNTAX_HINT}"
                );
                Error::new(format!("expected {wanted} and found `{word}`")).hint(hint)
            }
        };
        error.span(self.span())
    }
}
