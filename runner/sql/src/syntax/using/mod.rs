//! Outer joins with `USING` or `NATURAL`.
//!
//! Such a join has one key column, which holds the key of whichever side has a row. DataFusion
//! takes it from one side alone, so it is null where that side has none. Here the join is written
//! with `ON`, and the key's bare name and `*` are spelled out.

mod columns;
mod select;

use std::mem::take;

use datafusion::common::Column;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, JoinConstraint, JoinOperator, OrderBy, Query, Select, Statement,
    TableAlias, TableFactor, TableWithJoins, Value, With,
};
use taxiway_sdk::{Error, Result};

use self::columns::{KeptSides, VisibleColumn, last_name, merge_key, position, replace_keys};
use super::build::{binary, quoted};
use super::scope::selects;
use super::walk::{Visitor, walk};

/// Plans a query's text, and gives the columns of its result.
pub(crate) type ColumnsOf<'a> = &'a dyn Fn(&str) -> Option<Vec<Column>>;

/// Which joins with `USING` make a `SELECT` be rewritten.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WhichJoins {
    Outer,
    All,
}

pub(super) fn rewrite_as_on(
    statement: &mut Statement,
    columns_of: ColumnsOf,
    which_joins: WhichJoins,
) -> Result<()> {
    let mut visitor = UsingAsOn {
        columns_of,
        which_joins,
        withs: Vec::new(),
        aliases_given: 0,
    };
    walk(statement, &mut visitor)
}

struct UsingAsOn<'a> {
    columns_of: ColumnsOf<'a>,
    which_joins: WhichJoins,
    /// The `WITH` of each query that is open, as far as it has been read.
    withs: Vec<Option<With>>,
    aliases_given: usize,
}

impl Visitor for UsingAsOn<'_> {
    fn enter_query(&mut self, query: &mut Query) -> Result<()> {
        // The `WITH` leaves the query until that has been visited. Its tables join `withs` one by
        // one, so that each can name those before it.
        let mut with = query.with.take();
        let tables = match &mut with {
            Some(with) => take(&mut with.cte_tables),
            None => Vec::new(),
        };
        self.withs.push(with);

        for mut table in tables {
            walk(&mut table.query, self)?;
            if let Some(Some(with)) = self.withs.last_mut() {
                with.cte_tables.push(table);
            }
        }
        Ok(())
    }

    fn leave_query(&mut self, query: &mut Query) -> Result<()> {
        for (select, order_by) in selects(query) {
            let mut from = select.from.iter_mut();
            if from.any(|tables| has_using(tables, self.which_joins)) {
                self.rewrite_select(select, order_by)?;
            }
        }
        query.with = self.withs.pop().flatten();
        Ok(())
    }
}

impl UsingAsOn<'_> {
    fn rewrite_select(
        &mut self,
        select: &mut Select,
        order_by: Option<&mut OrderBy>,
    ) -> Result<()> {
        // Each `ON` sees only the tables before it, so `FROM` is kept out while keys are replaced
        // in the other clauses.
        let mut from = take(&mut select.from);
        let mut visible = Vec::new();
        for tables in &mut from {
            visible.extend(self.rewrite_joins(tables)?);
        }

        select.projection = select::spell_out_items(take(&mut select.projection), &visible)?;
        replace_keys(select, &visible)?;
        select.from = from;

        match order_by {
            Some(order_by) => select::replace_keys_in_order(order_by, &select.projection, &visible),
            None => Ok(()),
        }
    }

    /// Gives each join an `ON`, and returns the columns of them all.
    fn rewrite_joins(&mut self, tables: &mut TableWithJoins) -> Result<Vec<VisibleColumn>> {
        let mut left = self.visible_columns(&mut tables.relation)?;
        for join in &mut tables.joins {
            let mut right = self.visible_columns(&mut join.relation)?;
            let Some((kept, constraint)) = sides_and_constraint(&mut join.join_operator) else {
                return Err(needs_on());
            };

            if let Some(names) = key_names(constraint, &left, &right) {
                let mut condition = Expr::value(Value::Boolean(true));
                for name in names {
                    let are_equal = merge_key(&name, kept, &mut left, &mut right)?;
                    condition = binary(condition, BinaryOperator::And, are_equal);
                }
                *constraint = JoinConstraint::On(condition);
            } else {
                // An `ON` may name the key of an earlier join.
                replace_keys(constraint, &left)?;
            }
            left.extend(right);
        }
        Ok(left)
    }

    fn visible_columns(&mut self, table: &mut TableFactor) -> Result<Vec<VisibleColumn>> {
        match table {
            TableFactor::NestedJoin {
                table_with_joins,
                alias: None,
            } => return self.rewrite_joins(table_with_joins),
            // An `ON` needs a name by which to refer to a subquery's columns.
            TableFactor::Derived { alias, .. } if alias.is_none() => {
                *alias = Some(self.new_alias());
            }
            _ => {}
        }

        let columns = (self.columns_of)(&self.select_all_from(table)).ok_or_else(needs_on)?;
        Ok(columns.into_iter().map(VisibleColumn::new).collect())
    }

    fn new_alias(&mut self) -> TableAlias {
        self.aliases_given += 1;
        TableAlias {
            explicit: true,
            name: quoted(&format!("#table {}", self.aliases_given)),
            columns: Vec::new(),
            at: None,
        }
    }

    /// A query for all of a table's columns, with every table of a `WITH` that it may name.
    fn select_all_from(&self, table: &TableFactor) -> String {
        let mut definitions = Vec::new();
        for with in self.withs.iter().flatten() {
            definitions.extend(with.cte_tables.iter().map(ToString::to_string));
        }

        let sql = format!("SELECT * FROM {table}");
        if definitions.is_empty() {
            return sql;
        }
        format!("WITH RECURSIVE {} {sql}", definitions.join(", "))
    }
}

fn needs_on() -> Error {
    Error::new("an outer join with USING or NATURAL cannot stand among these tables")
        .hint("write it with ON")
}

/// The keys of a join with `USING` or `NATURAL`, and `None` for any other.
fn key_names(
    constraint: &JoinConstraint,
    left: &[VisibleColumn],
    right: &[VisibleColumn],
) -> Option<Vec<String>> {
    match constraint {
        JoinConstraint::Using(names) => Some(names.iter().map(last_name).collect()),
        JoinConstraint::Natural => {
            let left_names = left.iter().map(|visible| &visible.column.name);
            let shared = left_names.filter(|name| position(right, name).is_some());
            Some(shared.cloned().collect())
        }
        _ => None,
    }
}

/// `None` for a join that does not give the columns of both sides.
fn sides_and_constraint(join: &mut JoinOperator) -> Option<(KeptSides, &mut JoinConstraint)> {
    use JoinOperator::{CrossJoin, FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
    match join {
        Join(constraint) | Inner(constraint) | CrossJoin(constraint) => {
            Some((KeptSides::Neither, constraint))
        }
        Left(constraint) | LeftOuter(constraint) => Some((KeptSides::Left, constraint)),
        Right(constraint) | RightOuter(constraint) => Some((KeptSides::Right, constraint)),
        FullOuter(constraint) => Some((KeptSides::Both, constraint)),
        _ => None,
    }
}

fn has_using(tables: &mut TableWithJoins, which_joins: WhichJoins) -> bool {
    if has_nested_using(&mut tables.relation, which_joins) {
        return true;
    }
    tables.joins.iter_mut().any(|join| {
        is_using(&mut join.join_operator, which_joins)
            || has_nested_using(&mut join.relation, which_joins)
    })
}

fn has_nested_using(table: &mut TableFactor, which_joins: WhichJoins) -> bool {
    match table {
        TableFactor::NestedJoin {
            table_with_joins, ..
        } => has_using(table_with_joins, which_joins),
        _ => false,
    }
}

fn is_using(join: &mut JoinOperator, which_joins: WhichJoins) -> bool {
    match sides_and_constraint(join) {
        Some((kept, JoinConstraint::Using(_) | JoinConstraint::Natural)) => {
            which_joins == WhichJoins::All || kept != KeptSides::Neither
        }
        _ => false,
    }
}
