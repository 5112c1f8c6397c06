//! Clauses and expressions that DataFusion would ignore or misread. Each is reworded where it can
//! be, and otherwise refused or warned of.

use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, DataType, Distinct, DuplicateTreatment, ExactNumberInfo, Expr, Function,
    FunctionArg, FunctionArgExpr, FunctionArguments, GroupByExpr, Join, JoinConstraint,
    JoinOperator, Select, SelectItem, TableFactor, Value,
};
use taxiway_sdk::{Error, Query, Result};

use super::build::{binary, call, take_expression, text_literal};
use super::precedence::POWER;
use super::walk::{Visitor, walk};
use super::windows;
use crate::functions::{CARET, DIV};
use crate::warnings::Warnings;

/// A `FLOAT(p)` of more bits than this is a double.
const FLOAT32_BITS: u64 = f32::MANTISSA_DIGITS as u64;

pub(super) fn check_and_reword(
    statement: &mut ast::Statement,
    query: &Query,
    state: &SessionState,
    warnings: &Warnings,
) -> Result<()> {
    let mut visitor = ClauseVisitor {
        query,
        state,
        warnings,
        depth: 0,
    };
    walk(statement, &mut visitor)
}

/// The error for a clause that we refuse. It points to where the clause's words first stand.
pub(super) fn unsupported(query: &Query, clause: &str, hint: &str) -> Error {
    let error = Error::new(format!("{clause} is not supported")).hint(hint);
    match query.sql.to_ascii_uppercase().find(clause) {
        Some(start) => error.span(start..start + clause.len()),
        None => error,
    }
}

/// Whether a call is to a function of one row, and not to an aggregate or a window function.
pub(super) fn is_scalar(function: &Function, state: &SessionState) -> bool {
    let written_name = function.name.to_string();
    let name = written_name.trim_matches(['"', '`']).to_lowercase();
    state.scalar_functions().contains_key(&name)
}

struct ClauseVisitor<'a> {
    query: &'a Query,
    state: &'a SessionState,
    warnings: &'a Warnings,
    /// How many queries are open around the node in hand.
    depth: usize,
}

impl Visitor for ClauseVisitor<'_> {
    fn enter_query(&mut self, query: &mut ast::Query) -> Result<()> {
        self.check_query(query)?;
        self.depth += 1;
        windows::expand(query)
    }

    fn leave_query(&mut self, _: &mut ast::Query) -> Result<()> {
        self.depth -= 1;
        Ok(())
    }

    fn enter_select(&mut self, select: &mut Select) -> Result<()> {
        self.check_select(select)
    }

    fn enter_table(&mut self, table: &mut TableFactor) -> Result<()> {
        self.check_table(table)
    }

    fn leave_expression(&mut self, expression: &mut Expr) -> Result<()> {
        if let Expr::Function(function) = expression {
            return self.check_call(function);
        }
        reword(expression);
        Ok(())
    }
}

impl ClauseVisitor<'_> {
    fn refuse(&self, clause: &str, hint: &str) -> Result<()> {
        Err(unsupported(self.query, clause, hint))
    }

    fn check_query(&self, query: &ast::Query) -> Result<()> {
        let select = query.body.as_select();
        let is_distinct_on = select.is_some_and(|it| matches!(it.distinct, Some(Distinct::On(_))));
        let order_chooses_rows = query.limit_clause.is_some() || is_distinct_on;
        if self.depth > 0 && query.order_by.is_some() && !order_chooses_rows {
            self.warnings.add(
                "ORDER BY in a subquery or in WITH may be ignored unless it has a LIMIT; \
                 order the outer query, the window or the aggregate that needs it",
            );
        }

        if query.fetch.is_some() {
            return self.refuse("FETCH", "write LIMIT");
        }
        Ok(())
    }

    fn check_select(&self, select: &Select) -> Result<()> {
        if select.top.is_some() {
            return self.refuse("TOP", "write LIMIT at the end");
        }
        if select.prewhere.is_some() {
            return self.refuse("PREWHERE", "write WHERE");
        }
        if !select.connect_by.is_empty() {
            return self.refuse("CONNECT BY", "write WITH RECURSIVE");
        }
        if select.exclude.is_some() {
            let hint = "write it straight after the star: * EXCLUDE (a, b)";
            return self.refuse("EXCLUDE", hint);
        }

        let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) =
            &select.group_by;
        if let Some(modifier) = modifiers.first() {
            let hint = "write GROUP BY ROLLUP (a, b), CUBE (a, b) or GROUPING SETS (...)";
            return self.refuse(&modifier.to_string(), hint);
        }

        let mut joins = select.from.iter().flat_map(|tables| &tables.joins);
        if joins.any(has_no_condition) {
            self.warnings.add(
                "a JOIN with no ON pairs every row with every other; add ON, or write CROSS JOIN",
            );
        }

        for item in &select.projection {
            if let SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) = item
                && options.opt_ilike.is_some()
            {
                return self.refuse("* ILIKE", "name the columns, or write * EXCLUDE (a, b)");
            }
        }
        Ok(())
    }

    fn check_table(&self, table: &TableFactor) -> Result<()> {
        if let TableFactor::Table { sample, .. } | TableFactor::Derived { sample, .. } = table
            && sample.is_some()
        {
            let hint = "take a sample that stays the same with a split stage and its `fraction`, \
                or write WHERE random() < 0.1";
            return self.refuse("TABLESAMPLE", hint);
        }

        let TableFactor::Table {
            partitions,
            version,
            with_ordinality,
            ..
        } = table
        else {
            return Ok(());
        };
        if !partitions.is_empty() {
            return self.refuse("PARTITION", "choose the rows with WHERE");
        }
        if version.is_some() {
            return self.refuse("AS OF", "remove it; the join stage has `asof`");
        }
        if *with_ordinality {
            return self.refuse("WITH ORDINALITY", "write row_number() OVER ()");
        }
        Ok(())
    }

    fn check_call(&self, function: &Function) -> Result<()> {
        if function.parameters != FunctionArguments::None {
            let clause = format!("{}{}(...)", function.name, function.parameters);
            return self.refuse(&clause, "give all arguments in one pair of brackets");
        }

        // DataFusion would ignore the last clause of `round(avg(x), 2) FILTER (WHERE late)`.
        if let Some(clause) = clause_of_aggregate(function)
            && is_scalar(function, self.state)
        {
            let name = &function.name;
            let message =
                format!("`{name}` is no aggregate or window function, so it cannot take {clause}");
            let hint = "give the clause to the aggregate inside, as in \
                round(avg(x) FILTER (WHERE late) OVER (), 2)";
            return Err(Error::new(message).hint(hint));
        }

        self.check_star(function)
    }

    /// DataFusion reads every star in `count` as the number 1.
    fn check_star(&self, function: &Function) -> Result<()> {
        let FunctionArguments::List(list) = &function.args else {
            return Ok(());
        };
        let [FunctionArg::Unnamed(argument)] = list.args.as_slice() else {
            return Ok(());
        };

        let is_star = !matches!(argument, FunctionArgExpr::Expr(_));
        if is_star && list.duplicate_treatment == Some(DuplicateTreatment::Distinct) {
            let hint = "write SELECT count(*) FROM (SELECT DISTINCT * FROM ...)";
            return self.refuse("DISTINCT *", hint);
        }

        if let FunctionArgExpr::QualifiedWildcard(table) = argument {
            self.warnings.add(format!(
                "`count({table}.*)` counts all rows, also those for which an outer join found \
                 nothing in `{table}`; write count(*), or count a key of `{table}`"
            ));
        }
        Ok(())
    }
}

fn has_no_condition(join: &Join) -> bool {
    matches!(
        join.join_operator,
        JoinOperator::Join(JoinConstraint::None) | JoinOperator::Inner(JoinConstraint::None)
    )
}

/// A clause of the call that only an aggregate or a window function has a use for.
fn clause_of_aggregate(function: &Function) -> Option<&'static str> {
    let list = match &function.args {
        FunctionArguments::List(list) => Some(list),
        _ => None,
    };
    let duplicates = list.and_then(|list| list.duplicate_treatment);
    let has_inner_clause = list.is_some_and(|list| !list.clauses.is_empty());

    if function.filter.is_some() {
        Some("FILTER")
    } else if function.over.is_some() {
        Some("OVER")
    } else if !function.within_group.is_empty() {
        Some("WITHIN GROUP")
    } else if duplicates == Some(DuplicateTreatment::Distinct) {
        Some("DISTINCT")
    } else if has_inner_clause || function.null_treatment.is_some() {
        Some("ORDER BY or IGNORE NULLS")
    } else {
        None
    }
}

/// Puts an expression into words that DataFusion reads as they were meant.
fn reword(expression: &mut Expr) {
    match expression {
        Expr::BinaryOp { left, op, right } => {
            let name = match op {
                &mut POWER => CARET,
                BinaryOperator::DuckIntegerDivide => DIV,
                _ => return,
            };
            *expression = call(name, [take_expression(left), take_expression(right)]);
        }
        // DataFusion would look for the pattern anywhere in the text.
        Expr::SimilarTo { pattern, .. } => {
            let concat = |left, right| binary(left, BinaryOperator::StringConcat, right);
            let from_start = concat(text_literal("^(?:"), take_expression(pattern));
            **pattern = concat(from_start, text_literal(")$"));
        }
        // In a window's frame DataFusion takes `INTERVAL '7' DAY`, but not `INTERVAL 7 DAY`.
        Expr::Interval(interval) => {
            if let Expr::Value(literal) = &*interval.value
                && let Value::Number(number, _) = &literal.value
            {
                *interval.value = text_literal(number);
            }
        }
        // DataFusion would make every `FLOAT(p)` 32 bits wide.
        Expr::Cast { data_type, .. } => {
            if let DataType::Float(ExactNumberInfo::Precision(bits)) = data_type
                && *bits > FLOAT32_BITS
            {
                *data_type = DataType::DoublePrecision;
            }
        }
        _ => {}
    }
}
