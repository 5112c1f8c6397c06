//! Reading a query's text. The grammar is DataFusion's, except that `^` is a power, `//` is `div`, and a
//! clause that DataFusion would read and then ignore is spelled out or refused.

mod scope;
mod using;
mod windows;

use std::mem::replace;
use std::ops::ControlFlow;

use datafusion::error::DataFusionError;
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, CastKind, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, GroupByExpr, Select,
    SelectItem, TableFactor, UnaryOperator, Value, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use taxiway_sdk::{Error, Query, Result};

use self::scope::{flow, result};
use self::using::{ColumnsOf, UsingAsOn};
use super::errors;
use super::functions::{CARET, DIV};
use super::warnings::Warnings;

/// The parser's dialects either bind `^` more loosely than `+` or lack `* REPLACE`. So it is given `^@` in its
/// place: an operator that binds more tightly than `*`, and that DataFusion has no other use for.
const POWER: BinaryOperator = BinaryOperator::PGStartsWith;

pub(super) fn parse(query: &Query, columns_of: ColumnsOf, warnings: &Warnings) -> Result<Statement> {
    let explain = |error: DataFusionError| errors::explain(&error, query);
    let tokens = Tokenizer::new(&GenericDialect, &query.sql).tokenize_with_location();
    let mut tokens = tokens.map_err(|error| explain(ParserError::from(error).into()))?;
    for token in &mut tokens {
        match token.token {
            Token::Caret => token.token = Token::CaretAt,
            Token::CaretAt => return Err(refusal(query, "^@", "write starts_with(text, prefix)")),
            _ => {}
        }
    }
    let statements = DFParserBuilder::new(tokens).build().and_then(|mut parser| parser.parse_statements());
    let mut statements = statements.map_err(explain)?;
    if statements.len() > 1 {
        return Err(
            Error::new("only one read-only query is allowed here").hint("remove the others, or join them with WITH")
        );
    }
    let Some(Statement::Statement(mut statement)) = statements.pop_front() else { return Err(errors::not_a_query()) };
    if !matches!(*statement, ast::Statement::Query(_)) {
        return Err(errors::not_a_query());
    }
    let _ = ast::visit_expressions_mut(&mut statement, |expression| {
        regroup_power(expression, warnings);
        ControlFlow::<()>::Continue(())
    });
    result(statement.visit(&mut Reader { query, warnings, depth: 0 }))?;
    result(statement.visit(&mut UsingAsOn::new(columns_of)))?;
    Ok(Statement::Statement(statement))
}

/// What [`with_named_casts`] puts into the name of an expression.
pub(super) const CAST_MARK: &str = "#cast";

/// The statement with each cast in a `CASE` that names its type, and changes no value.
///
/// DataFusion names an expression without its casts, and refuses two of one name, as in `sum(x), sum(x::DOUBLE)`.
pub(super) fn with_named_casts(mut statement: Statement) -> Statement {
    let Statement::Statement(query) = &mut statement else { return statement };
    let _ = ast::visit_expressions_mut(query, |expression| {
        if let Expr::Cast { kind, data_type, .. } = expression {
            let name = Expr::value(Value::SingleQuotedString(format!("{CAST_MARK} {kind:?} {data_type}")));
            let cast = replace(expression, Expr::value(Value::Null));
            *expression = Expr::Case {
                case_token: AttachedToken::empty(),
                end_token: AttachedToken::empty(),
                operand: None,
                conditions: vec![ast::CaseWhen { condition: Expr::IsNotNull(Box::new(name)), result: cast }],
                else_result: None,
            };
        }
        ControlFlow::<()>::Continue(())
    });
    statement
}

/// Mends what the stand-in operator got wrong, and warns where R and SQL engines group powers differently.
fn regroup_power(expression: &mut Expr, warnings: &Warnings) {
    let take = |expression: &mut Expr| replace(expression, Expr::value(Value::Null));
    let warn = |expression: &Expr, reading: &str| {
        let text = expression.to_string().replace("^@", "^");
        warnings
            .add(format!("`{text}` is read as in R, {reading}, unlike in DuckDB and PostgreSQL; write the brackets"));
    };
    let is_power = |expression: &Expr| matches!(expression, Expr::BinaryOp { op: POWER, .. });
    let is_tighter = match &*expression {
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } if is_power(expr) => {
            warn(expression, "with the power before the minus");
            false
        }
        Expr::BinaryOp { left, op: POWER, .. } if is_power(left) => {
            warn(expression, "with the last power first");
            true
        }
        Expr::Cast { kind: CastKind::DoubleColon, expr, .. } => is_power(expr),
        _ => false,
    };
    // `(a ^ b) ^ c` becomes `a ^ (b ^ c)`, and `(a ^ b)::INT` becomes `a ^ (b::INT)`.
    if is_tighter && let Expr::BinaryOp { left: operand, .. } | Expr::Cast { expr: operand, .. } = expression {
        let mut power = take(operand);
        let mut last = &mut power;
        while let Expr::BinaryOp { op: POWER, right, .. } = last {
            last = right;
        }
        **operand = take(last);
        *last = take(expression);
        *expression = power;
    }
}

fn call(name: &str, arguments: [Expr; 2]) -> Expr {
    let args = arguments.map(|argument| FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))).into();
    Expr::Function(ast::Function {
        name: ast::ObjectName::from(vec![ast::Ident::new(name)]),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(ast::FunctionArgumentList {
            duplicate_treatment: None,
            args,
            clauses: Vec::new(),
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

fn refusal(query: &Query, clause: &str, remedy: &str) -> Error {
    let error = Error::new(format!("{clause} is not supported")).hint(remedy);
    match query.sql.to_ascii_uppercase().find(clause) {
        Some(start) => error.span(start..start + clause.len()),
        None => error,
    }
}

struct Reader<'a> {
    query: &'a Query,
    warnings: &'a Warnings,
    /// How many queries are open around the place in hand.
    depth: usize,
}

impl Reader<'_> {
    fn refuse_if(&self, is_there: bool, clause: &str, remedy: &str) -> ControlFlow<Error> {
        if is_there { ControlFlow::Break(refusal(self.query, clause, remedy)) } else { ControlFlow::Continue(()) }
    }
}

impl VisitorMut for Reader<'_> {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &mut ast::Query) -> ControlFlow<Error> {
        let is_distinct_on =
            query.body.as_select().is_some_and(|select| matches!(select.distinct, Some(ast::Distinct::On(_))));
        if self.depth > 0 && query.order_by.is_some() && query.limit_clause.is_none() && !is_distinct_on {
            self.warnings.add(
                "ORDER BY in a subquery or in WITH may be ignored unless it has a LIMIT; \
                 order the outer query, the window or the aggregate that needs it",
            );
        }
        self.depth += 1;
        flow(windows::expand(query))
    }

    fn post_visit_query(&mut self, _: &mut ast::Query) -> ControlFlow<Error> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        self.refuse_if(select.prewhere.is_some(), "PREWHERE", "write WHERE")?;
        self.refuse_if(!select.connect_by.is_empty(), "CONNECT BY", "write WITH RECURSIVE")?;
        self.refuse_if(select.exclude.is_some(), "EXCLUDE", "write it straight after the star: * EXCLUDE (a, b)")?;
        let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = &select.group_by;
        if let Some(modifier) = modifiers.first() {
            self.refuse_if(
                true,
                &modifier.to_string(),
                "write GROUP BY ROLLUP (a, b), CUBE (a, b) or GROUPING SETS (...)",
            )?;
        }
        for item in &select.projection {
            if let SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) = item {
                self.refuse_if(options.opt_ilike.is_some(), "* ILIKE", "name the columns, or write * EXCLUDE (a, b)")?;
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Error> {
        if let TableFactor::Table { sample, .. } | TableFactor::Derived { sample, .. } = table {
            let remedy = "take a sample that stays the same with a split stage and its `fraction`, or write WHERE random() < 0.1";
            self.refuse_if(sample.is_some(), "TABLESAMPLE", remedy)?;
        }
        if let TableFactor::Table { partitions, version, with_ordinality, .. } = table {
            self.refuse_if(!partitions.is_empty(), "PARTITION", "choose the rows with WHERE")?;
            self.refuse_if(version.is_some(), "AS OF", "remove it; the join stage has `asof`")?;
            self.refuse_if(*with_ordinality, "WITH ORDINALITY", "write row_number() OVER ()")?;
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<Error> {
        match expression {
            Expr::BinaryOp { left, op: op @ (POWER | BinaryOperator::DuckIntegerDivide), right } => {
                let name = if *op == POWER { CARET } else { DIV };
                *expression = call(name, [left, right].map(|side| replace(&mut **side, Expr::value(Value::Null))));
            }
            // DataFusion would look for the pattern anywhere in the text.
            Expr::SimilarTo { pattern, .. } => {
                let text = |text: &str| Box::new(Expr::value(Value::SingleQuotedString(text.to_owned())));
                let joined = |left, right| Box::new(Expr::BinaryOp { left, op: BinaryOperator::StringConcat, right });
                *pattern = joined(joined(text("^(?:"), pattern.clone()), text(")$"));
            }
            Expr::Function(function) if function.parameters != FunctionArguments::None => {
                let clause = format!("{}{}(...)", function.name, function.parameters);
                self.refuse_if(true, &clause, "give all arguments in one pair of brackets")?;
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
