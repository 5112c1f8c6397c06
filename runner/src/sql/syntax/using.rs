//! Outer joins with `USING` or `NATURAL`.
//!
//! Such a join has one key column, which holds the key of whichever side has a row. DataFusion takes it from one
//! side alone, so it is null where that side has none. Here the join is written with `ON`, and the key's bare name
//! and `*` are spelled out.

use std::mem::take;
use std::ops::ControlFlow;

use datafusion::common::{Column, TableReference};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, ExcludeSelectItem, Expr, Ident, JoinConstraint, JoinOperator, ObjectName,
    OrderBy, OrderByKind, Query, Select, SelectItem, TableAlias, TableFactor, TableWithJoins,
    Value, VisitMut, VisitorMut, WildcardAdditionalOptions, With,
};
use taxiway_sdk::{Error, Result};

use super::call;
use super::scope::{each_own_expression, flow, selects};

/// Plans a query's text, and gives the columns of its result.
pub(in crate::sql) type ColumnsOf<'a> = &'a dyn Fn(&str) -> Option<Vec<Column>>;

/// Which joins with `USING` make a `SELECT` be rewritten.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Joins {
    Outer,
    All,
}

pub(super) struct UsingAsOn<'a> {
    columns_of: ColumnsOf<'a>,
    joins: Joins,
    /// The `WITH` of each query that is open, as far as it has been read.
    withs: Vec<Option<With>>,
    aliases_given: usize,
}

/// A column that `*` stands for.
struct Visible {
    column: Column,
    value: Expr,
    is_key: bool,
}

/// The sides whose rows a join keeps when they have no match.
#[derive(Clone, Copy, PartialEq)]
enum Keeps {
    Neither,
    Left,
    Right,
    Both,
}

impl VisitorMut for UsingAsOn<'_> {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        let mut with = query.with.take();
        let tables = with
            .as_mut()
            .map(|with| take(&mut with.cte_tables))
            .unwrap_or_default();
        self.withs.push(with);
        for mut table in tables {
            table.query.visit(self)?;
            if let Some(Some(with)) = self.withs.last_mut() {
                with.cte_tables.push(table);
            }
        }
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        for (select, order_by) in selects(query) {
            if select
                .from
                .iter_mut()
                .any(|tables| has_using(tables, self.joins))
            {
                flow(self.rewrite(select, order_by))?;
            }
        }
        query.with = self.withs.pop().flatten();
        ControlFlow::Continue(())
    }
}

impl<'a> UsingAsOn<'a> {
    pub(super) fn new(columns_of: ColumnsOf<'a>, joins: Joins) -> Self {
        Self {
            columns_of,
            joins,
            withs: Vec::new(),
            aliases_given: 0,
        }
    }

    fn rewrite(&mut self, select: &mut Select, order_by: Option<&mut OrderBy>) -> Result<()> {
        let mut from = take(&mut select.from);
        let mut visible = Vec::new();
        for tables in &mut from {
            visible.extend(self.joined(tables)?);
        }
        for item in take(&mut select.projection) {
            match item {
                SelectItem::Wildcard(options) => {
                    select.projection.extend(spelled_out(&options, &visible)?)
                }
                SelectItem::UnnamedExpr(Expr::Identifier(alias)) => {
                    select.projection.push(SelectItem::ExprWithAlias {
                        expr: Expr::Identifier(alias.clone()),
                        alias,
                    });
                }
                other => select.projection.push(other),
            }
        }
        replace_keys(select, &visible)?;
        select.from = from;

        let Some(OrderBy {
            kind: OrderByKind::Expressions(keys),
            ..
        }) = order_by
        else {
            return Ok(());
        };
        for key in keys {
            // Here a bare name is first that of a column of the result.
            let names_it = |item: &SelectItem| match (item, &key.expr) {
                (SelectItem::ExprWithAlias { alias, .. }, Expr::Identifier(name)) => {
                    alias.value == name.value
                }
                _ => false,
            };
            if !select.projection.iter().any(names_it) {
                replace_keys(key, &visible)?;
            }
        }
        Ok(())
    }

    /// Gives each join an `ON`, and returns the columns of them all.
    fn joined(&mut self, tables: &mut TableWithJoins) -> Result<Vec<Visible>> {
        let mut left = self.columns(&mut tables.relation)?;
        for join in &mut tables.joins {
            let mut right = self.columns(&mut join.relation)?;
            let Some((keeps, constraint)) = parts_of(&mut join.join_operator) else {
                return Err(needs_on());
            };
            let names: Vec<String> = match constraint {
                JoinConstraint::Using(names) => names.iter().map(last_name).collect(),
                JoinConstraint::Natural => {
                    let names = left.iter().map(|visible| visible.column.name.clone());
                    names
                        .filter(|name| position(&right, name).is_ok())
                        .collect()
                }
                other => {
                    replace_keys(other, &left)?;
                    left.extend(right);
                    continue;
                }
            };
            let mut condition = Expr::value(Value::Boolean(true));
            for name in names {
                let equal = merge_key(&name, keeps, &mut left, &mut right)?;
                condition = binary(condition, BinaryOperator::And, equal);
            }
            *constraint = JoinConstraint::On(condition);
            left.extend(right);
        }
        Ok(left)
    }

    fn columns(&mut self, table: &mut TableFactor) -> Result<Vec<Visible>> {
        if let TableFactor::NestedJoin {
            table_with_joins,
            alias: None,
        } = table
        {
            return self.joined(table_with_joins);
        }
        if let TableFactor::Derived {
            alias: alias @ None,
            ..
        } = table
        {
            self.aliases_given += 1;
            let name = quoted(&format!("#table {}", self.aliases_given));
            *alias = Some(TableAlias {
                explicit: true,
                name,
                columns: Vec::new(),
                at: None,
            });
        }
        let mut sql = format!("SELECT * FROM {table}");
        let named: Vec<String> = self
            .withs
            .iter()
            .flatten()
            .flat_map(|with| &with.cte_tables)
            .map(ToString::to_string)
            .collect();
        if !named.is_empty() {
            sql = format!("WITH RECURSIVE {} {sql}", named.join(", "));
        }
        let columns = (self.columns_of)(&sql).ok_or_else(needs_on)?;
        Ok(columns
            .into_iter()
            .map(|column| Visible {
                value: reference(&column),
                column,
                is_key: false,
            })
            .collect())
    }
}

fn needs_on() -> Error {
    Error::new("an outer join with USING or NATURAL cannot stand among these tables")
        .hint("write it with ON")
}

/// `None` for a join that does not give the columns of both sides.
fn parts_of(join: &mut JoinOperator) -> Option<(Keeps, &mut JoinConstraint)> {
    use JoinOperator::{CrossJoin, FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
    match join {
        Join(constraint) | Inner(constraint) | CrossJoin(constraint) => {
            Some((Keeps::Neither, constraint))
        }
        Left(constraint) | LeftOuter(constraint) => Some((Keeps::Left, constraint)),
        Right(constraint) | RightOuter(constraint) => Some((Keeps::Right, constraint)),
        FullOuter(constraint) => Some((Keeps::Both, constraint)),
        _ => None,
    }
}

fn has_using(tables: &mut TableWithJoins, joins: Joins) -> bool {
    let is_within = |table: &mut TableFactor| match table {
        TableFactor::NestedJoin {
            table_with_joins, ..
        } => has_using(table_with_joins, joins),
        _ => false,
    };
    let is_one = |join: &mut JoinOperator| match parts_of(join) {
        Some((keeps, JoinConstraint::Using(_) | JoinConstraint::Natural)) => {
            joins == Joins::All || keeps != Keeps::Neither
        }
        _ => false,
    };
    is_within(&mut tables.relation)
        || tables
            .joins
            .iter_mut()
            .any(|join| is_one(&mut join.join_operator) || is_within(&mut join.relation))
}

/// Makes one column of the two that have this name, and returns the condition that they are equal.
fn merge_key(
    name: &str,
    keeps: Keeps,
    left: &mut Vec<Visible>,
    right: &mut Vec<Visible>,
) -> Result<Expr> {
    let (in_left, in_right) = (position(left, name)?, position(right, name)?);
    let (left_key, right_key) = (left[in_left].value.clone(), right[in_right].value.clone());
    // It stands where it does after an inner join: with the table whose name sorts first.
    let merged = if left[in_left].column <= right[in_right].column {
        right.remove(in_right);
        &mut left[in_left]
    } else {
        left.remove(in_left);
        &mut right[in_right]
    };
    merged.is_key = true;
    merged.value = match keeps {
        Keeps::Neither | Keeps::Left => left_key.clone(),
        Keeps::Right => right_key.clone(),
        Keeps::Both => call("coalesce", [left_key.clone(), right_key.clone()]),
    };
    Ok(binary(left_key, BinaryOperator::Eq, right_key))
}

fn position(side: &[Visible], name: &str) -> Result<usize> {
    let mut found = (0..side.len()).filter(|&at| side[at].column.name == name);
    match (found.next(), found.next()) {
        (Some(at), None) => Ok(at),
        _ => Err(Error::new(format!(
            "each side of the join must have one column `{name}`"
        ))
        .hint("check the name, or write the join with ON")),
    }
}

/// Puts each key's value in place of its bare name, unless another table has a column of that name too.
fn replace_keys(clause: &mut impl VisitMut, visible: &[Visible]) -> Result<()> {
    each_own_expression(clause, |expression| {
        if let Expr::Identifier(name) = expression
            && let Ok(at) = position(visible, &name.value)
            && visible[at].is_key
        {
            *expression = visible[at].value.clone();
        }
        Ok(())
    })
}

/// The items that a `*` stands for.
fn spelled_out(
    options: &WildcardAdditionalOptions,
    visible: &[Visible],
) -> Result<Vec<SelectItem>> {
    let mut excluded: Vec<String> = match &options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => vec![last_name(name)],
        Some(ExcludeSelectItem::Multiple(names)) => names.iter().map(last_name).collect(),
        None => Vec::new(),
    };
    if let Some(except) = &options.opt_except {
        let names = [&except.first_element]
            .into_iter()
            .chain(&except.additional_elements);
        excluded.extend(names.map(|name| name.value.clone()));
    }
    let replacements: Vec<_> = options
        .opt_replace
        .iter()
        .flat_map(|replace| &replace.items)
        .collect();
    let mut named = excluded
        .iter()
        .chain(replacements.iter().map(|item| &item.column_name.value));
    if let Some(name) = named.find(|name| position(visible, name).is_err()) {
        return Err(
            Error::new(format!("`*` does not stand for one column `{name}`"))
                .hint("name the columns instead"),
        );
    }
    if options.opt_rename.is_some() {
        return Err(Error::new("* RENAME is not supported").hint("name the columns instead"));
    }

    let mut items = Vec::new();
    for Visible {
        column,
        value,
        is_key,
    } in visible
        .iter()
        .filter(|it| !excluded.contains(&it.column.name))
    {
        let alias = quoted(&column.name);
        items.push(
            match replacements
                .iter()
                .find(|item| item.column_name.value == column.name)
            {
                Some(replacement) => SelectItem::ExprWithAlias {
                    expr: replacement.expr.clone(),
                    alias,
                },
                None if *is_key => SelectItem::ExprWithAlias {
                    expr: value.clone(),
                    alias,
                },
                None => SelectItem::UnnamedExpr(value.clone()),
            },
        );
    }
    Ok(items)
}

fn reference(column: &Column) -> Expr {
    let mut names = column
        .relation
        .as_ref()
        .map(TableReference::to_vec)
        .unwrap_or_default();
    names.push(column.name.clone());
    match names.as_slice() {
        [name] => Expr::Identifier(quoted(name)),
        _ => Expr::CompoundIdentifier(names.iter().map(|name| quoted(name)).collect()),
    }
}

fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

fn last_name(name: &ObjectName) -> String {
    name.0
        .last()
        .and_then(|part| part.as_ident())
        .map(|ident| ident.value.clone())
        .unwrap_or_default()
}

fn binary(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp {
        left: Box::new(left),
        op,
        right: Box::new(right),
    }
}
