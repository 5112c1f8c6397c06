//! Reading a query's text. The grammar is DataFusion's, except that `^` is a power, `//` is `div`, and a
//! clause that DataFusion would read and then ignore is spelled out or refused.

mod precedence;
mod scope;
mod using;
mod windows;

use std::ops::ControlFlow;

use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, DataType, DuplicateTreatment, ExactNumberInfo, Expr, FunctionArg,
    FunctionArgExpr, FunctionArguments, GroupByExpr, Select, SelectItem, TableFactor, Value,
    ValueWithSpan, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use taxiway_sdk::{Error, Query, Result};

use self::precedence::{POWER, take};
use self::scope::{flow, result};
use self::using::{ColumnsOf, Joins, UsingAsOn};
use super::errors;
use super::functions::{CARET, DIV};
use super::warnings::Warnings;

/// A `FLOAT(p)` of more bits than this is a double.
const FLOAT32_BITS: u64 = f32::MANTISSA_DIGITS as u64;

pub(super) fn parse(
    query: &Query,
    state: &SessionState,
    columns_of: ColumnsOf,
    warnings: &Warnings,
) -> Result<Statement> {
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
    let statements = DFParserBuilder::new(tokens)
        .build()
        .and_then(|mut parser| parser.parse_statements());
    let mut statements = statements.map_err(explain)?;
    if statements.len() > 1 {
        return Err(Error::new("only one read-only query is allowed here")
            .hint("remove the others, or join them with WITH"));
    }
    let Some(Statement::Statement(mut statement)) = statements.pop_front() else {
        return Err(errors::not_a_query());
    };
    if !matches!(*statement, ast::Statement::Query(_)) {
        return Err(errors::not_a_query());
    }
    let _ = ast::visit_expressions_mut(&mut statement, |expression| {
        precedence::regroup_power(expression, warnings);
        precedence::regroup_logic(expression);
        precedence::lift_null_treatment(expression, |function| is_scalar(function, state));
        ControlFlow::<()>::Continue(())
    });
    result(statement.visit(&mut Reader {
        query,
        state,
        warnings,
        depth: 0,
    }))?;
    result(statement.visit(&mut UsingAsOn::new(columns_of, Joins::Outer)))?;
    Ok(Statement::Statement(statement))
}

/// The statement with `ON` for `USING` in its inner joins too. DataFusion finds a bare key ambiguous after two of them.
pub(super) fn with_no_using(mut statement: Statement, columns_of: ColumnsOf) -> Option<Statement> {
    let Statement::Statement(query) = &mut statement else {
        return None;
    };
    result(query.visit(&mut UsingAsOn::new(columns_of, Joins::All))).ok()?;
    Some(statement)
}

/// What [`with_named_casts`] puts into the name of an expression.
pub(super) const CAST_MARK: &str = "#cast";

/// The statement with each cast in a `CASE` that names its type, and changes no value.
///
/// DataFusion names an expression without its casts, and refuses two of one name, as in `sum(x), sum(x::DOUBLE)`.
pub(super) fn with_named_casts(mut statement: Statement) -> Statement {
    let Statement::Statement(query) = &mut statement else {
        return statement;
    };
    let _ = ast::visit_expressions_mut(query, |expression| {
        if let Expr::Cast {
            kind, data_type, ..
        } = expression
        {
            let name = Expr::value(Value::SingleQuotedString(format!(
                "{CAST_MARK} {kind:?} {data_type}"
            )));
            let cast = take(expression);
            *expression = Expr::Case {
                case_token: AttachedToken::empty(),
                end_token: AttachedToken::empty(),
                operand: None,
                conditions: vec![ast::CaseWhen {
                    condition: Expr::IsNotNull(Box::new(name)),
                    result: cast,
                }],
                else_result: None,
            };
        }
        ControlFlow::<()>::Continue(())
    });
    statement
}

fn call(name: &str, arguments: [Expr; 2]) -> Expr {
    let args = arguments
        .map(|argument| FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)))
        .into();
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

fn is_scalar(function: &ast::Function, state: &SessionState) -> bool {
    let name = function
        .name
        .to_string()
        .trim_matches(['"', '`'])
        .to_lowercase();
    state.scalar_functions().contains_key(&name)
}

fn has_no_condition(join: &ast::Join) -> bool {
    use ast::JoinOperator::{Inner, Join};
    matches!(
        join.join_operator,
        Join(ast::JoinConstraint::None) | Inner(ast::JoinConstraint::None)
    )
}

/// A clause of the call that only an aggregate or a window function has a use for.
fn clause_of_aggregate(function: &ast::Function) -> Option<&'static str> {
    let (is_distinct, has_inner_clause) = match &function.args {
        FunctionArguments::List(list) => (
            list.duplicate_treatment == Some(DuplicateTreatment::Distinct),
            !list.clauses.is_empty(),
        ),
        _ => (false, false),
    };
    let clauses = [
        (function.filter.is_some(), "FILTER"),
        (function.over.is_some(), "OVER"),
        (!function.within_group.is_empty(), "WITHIN GROUP"),
        (is_distinct, "DISTINCT"),
        (
            has_inner_clause || function.null_treatment.is_some(),
            "ORDER BY or IGNORE NULLS",
        ),
    ];
    clauses
        .into_iter()
        .find_map(|(is_there, clause)| is_there.then_some(clause))
}

struct Reader<'a> {
    query: &'a Query,
    state: &'a SessionState,
    warnings: &'a Warnings,
    /// How many queries are open around the place in hand.
    depth: usize,
}

impl Reader<'_> {
    fn refuse_if(&self, is_there: bool, clause: &str, remedy: &str) -> ControlFlow<Error> {
        if is_there {
            ControlFlow::Break(refusal(self.query, clause, remedy))
        } else {
            ControlFlow::Continue(())
        }
    }

    /// DataFusion reads every star in `count` as the number 1.
    fn check_star(&self, function: &ast::Function) -> ControlFlow<Error> {
        let FunctionArguments::List(list) = &function.args else {
            return ControlFlow::Continue(());
        };
        let [FunctionArg::Unnamed(argument)] = list.args.as_slice() else {
            return ControlFlow::Continue(());
        };
        let is_star = !matches!(argument, FunctionArgExpr::Expr(_));
        let is_distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        let remedy = "write SELECT count(*) FROM (SELECT DISTINCT * FROM ...)";
        self.refuse_if(is_star && is_distinct, "DISTINCT *", remedy)?;
        if let FunctionArgExpr::QualifiedWildcard(table) = argument {
            self.warnings.add(format!(
                "`count({table}.*)` counts all rows, also those for which an outer join found nothing in `{table}`; \
                 write count(*), or count a key of `{table}`"
            ));
        }
        ControlFlow::Continue(())
    }

    /// DataFusion would ignore the last clause of `round(avg(x), 2) FILTER (WHERE late)`.
    fn check_clauses(&self, function: &ast::Function) -> ControlFlow<Error> {
        let Some(clause) = clause_of_aggregate(function) else {
            return ControlFlow::Continue(());
        };
        if !is_scalar(function, self.state) {
            return ControlFlow::Continue(());
        }
        let problem = format!(
            "`{}` is no aggregate or window function, so it cannot take {clause}",
            function.name
        );
        let remedy = "give the clause to the aggregate inside, as in round(avg(x) FILTER (WHERE late) OVER (), 2)";
        ControlFlow::Break(Error::new(problem).hint(remedy))
    }
}

impl VisitorMut for Reader<'_> {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &mut ast::Query) -> ControlFlow<Error> {
        let is_distinct_on = query
            .body
            .as_select()
            .is_some_and(|select| matches!(select.distinct, Some(ast::Distinct::On(_))));
        if self.depth > 0
            && query.order_by.is_some()
            && query.limit_clause.is_none()
            && !is_distinct_on
        {
            self.warnings.add(
                "ORDER BY in a subquery or in WITH may be ignored unless it has a LIMIT; \
                 order the outer query, the window or the aggregate that needs it",
            );
        }
        self.refuse_if(query.fetch.is_some(), "FETCH", "write LIMIT")?;
        self.depth += 1;
        flow(windows::expand(query))
    }

    fn post_visit_query(&mut self, _: &mut ast::Query) -> ControlFlow<Error> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        self.refuse_if(select.top.is_some(), "TOP", "write LIMIT at the end")?;
        self.refuse_if(select.prewhere.is_some(), "PREWHERE", "write WHERE")?;
        self.refuse_if(
            !select.connect_by.is_empty(),
            "CONNECT BY",
            "write WITH RECURSIVE",
        )?;
        self.refuse_if(
            select.exclude.is_some(),
            "EXCLUDE",
            "write it straight after the star: * EXCLUDE (a, b)",
        )?;
        let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) =
            &select.group_by;
        if let Some(modifier) = modifiers.first() {
            self.refuse_if(
                true,
                &modifier.to_string(),
                "write GROUP BY ROLLUP (a, b), CUBE (a, b) or GROUPING SETS (...)",
            )?;
        }
        if select
            .from
            .iter()
            .flat_map(|tables| &tables.joins)
            .any(has_no_condition)
        {
            self.warnings.add(
                "a JOIN with no ON pairs every row with every other; add ON, or write CROSS JOIN",
            );
        }
        for item in &select.projection {
            if let SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) = item
            {
                self.refuse_if(
                    options.opt_ilike.is_some(),
                    "* ILIKE",
                    "name the columns, or write * EXCLUDE (a, b)",
                )?;
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Error> {
        if let TableFactor::Table { sample, .. } | TableFactor::Derived { sample, .. } = table {
            let remedy = "take a sample that stays the same with a split stage and its `fraction`, or write WHERE random() < 0.1";
            self.refuse_if(sample.is_some(), "TABLESAMPLE", remedy)?;
        }
        if let TableFactor::Table {
            partitions,
            version,
            with_ordinality,
            ..
        } = table
        {
            self.refuse_if(
                !partitions.is_empty(),
                "PARTITION",
                "choose the rows with WHERE",
            )?;
            self.refuse_if(
                version.is_some(),
                "AS OF",
                "remove it; the join stage has `asof`",
            )?;
            self.refuse_if(
                *with_ordinality,
                "WITH ORDINALITY",
                "write row_number() OVER ()",
            )?;
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<Error> {
        match expression {
            Expr::BinaryOp {
                left,
                op: op @ (POWER | BinaryOperator::DuckIntegerDivide),
                right,
            } => {
                let name = if *op == POWER { CARET } else { DIV };
                *expression = call(name, [take(left), take(right)]);
            }
            // DataFusion would look for the pattern anywhere in the text.
            Expr::SimilarTo { pattern, .. } => {
                let text =
                    |text: &str| Box::new(Expr::value(Value::SingleQuotedString(text.to_owned())));
                let joined = |left, right| {
                    Box::new(Expr::BinaryOp {
                        left,
                        op: BinaryOperator::StringConcat,
                        right,
                    })
                };
                *pattern = joined(joined(text("^(?:"), pattern.clone()), text(")$"));
            }
            Expr::Function(function) if function.parameters != FunctionArguments::None => {
                let clause = format!("{}{}(...)", function.name, function.parameters);
                self.refuse_if(true, &clause, "give all arguments in one pair of brackets")?;
            }
            Expr::Function(function) => {
                self.check_clauses(function)?;
                self.check_star(function)?;
            }
            // In a window's frame DataFusion takes `INTERVAL '7' DAY`, but not `INTERVAL 7 DAY`.
            Expr::Interval(interval) => {
                if let Expr::Value(ValueWithSpan {
                    value: Value::Number(number, _),
                    ..
                }) = &*interval.value
                {
                    *interval.value = Expr::value(Value::SingleQuotedString(number.clone()));
                }
            }
            // DataFusion would make every `FLOAT(p)` 32 bits wide.
            Expr::Cast { data_type, .. } => {
                if matches!(data_type, DataType::Float(ExactNumberInfo::Precision(bits)) if *bits > FLOAT32_BITS)
                {
                    *data_type = DataType::DoublePrecision;
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
