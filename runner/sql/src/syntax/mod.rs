//! Reading a query's text. The grammar is DataFusion's, except that `^` is a power, `//` is `div`,
//! and a clause that DataFusion would read and then ignore is spelled out or refused.
//!
//! The parser's tree is walked three times: `precedence` regroups operators, `clauses` checks and
//! rewords single clauses, and `using` writes outer joins with `ON`.

mod build;
mod casts;
mod clauses;
mod precedence;
mod scope;
mod using;
mod walk;
mod windows;

use datafusion::execution::SessionState;
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};
use taxiway_sdk::{Error, Query, Result};

pub(crate) use self::casts::{CAST_MARK, with_named_casts};
use self::clauses::{is_scalar, unsupported};
use self::using::{ColumnsOf, WhichJoins};
use crate::errors;
use crate::warnings::Warnings;

/// The one statement of a query, in the form that DataFusion plans rightly.
pub(crate) fn parse(
    query: &Query,
    state: &SessionState,
    columns_of: ColumnsOf,
    warnings: &Warnings,
) -> Result<Statement> {
    let tokens = tokenize(query)?;
    let mut statement = parse_one_query(tokens, query)?;

    walk::each_expression(&mut statement, |expression| {
        precedence::regroup_power(expression, warnings);
        precedence::regroup_logic(expression);
        precedence::lift_null_treatment(expression, |function| is_scalar(function, state));
    });
    clauses::check_and_reword(&mut statement, query, state, warnings)?;
    using::rewrite_as_on(&mut statement, columns_of, WhichJoins::Outer)?;

    Ok(Statement::Statement(statement))
}

/// The statement with `ON` for `USING` in its inner joins too. DataFusion finds a bare key
/// ambiguous after two of them.
pub(crate) fn with_no_using(mut statement: Statement, columns_of: ColumnsOf) -> Option<Statement> {
    let Statement::Statement(query) = &mut statement else {
        return None;
    };
    using::rewrite_as_on(query, columns_of, WhichJoins::All).ok()?;
    Some(statement)
}

/// The query's tokens, with `^@` for each `^`. [`precedence::POWER`] says why.
fn tokenize(query: &Query) -> Result<Vec<TokenWithSpan>> {
    let mut tokens = Tokenizer::new(&GenericDialect, &query.sql)
        .tokenize_with_location()
        .map_err(|error| errors::explain(&ParserError::from(error).into(), query))?;

    for TokenWithSpan { token, .. } in &mut tokens {
        match token {
            Token::Caret => *token = Token::CaretAt,
            Token::CaretAt => {
                return Err(unsupported(query, "^@", "write starts_with(text, prefix)"));
            }
            _ => {}
        }
    }
    Ok(tokens)
}

fn parse_one_query(tokens: Vec<TokenWithSpan>, query: &Query) -> Result<Box<ast::Statement>> {
    let explain = |error| errors::explain(&error, query);
    let mut parser = DFParserBuilder::new(tokens).build().map_err(explain)?;
    let mut statements = parser.parse_statements().map_err(explain)?;
    if statements.len() > 1 {
        return Err(Error::new("only one read-only query is allowed here")
            .hint("remove the others, or join them with WITH"));
    }

    match statements.pop_front() {
        Some(Statement::Statement(statement)) if matches!(*statement, ast::Statement::Query(_)) => {
            Ok(statement)
        }
        _ => Err(errors::not_a_query()),
    }
}
