//! Which columns of its tables a query needs, and which it only passes on.
//!
//! Taking a column from a table can change what a query means, as with `*`, `NATURAL JOIN` or a
//! name that an outer query has too. So no rule decides here: the query is planned again over the
//! fewer columns, and these are enough only if the plan comes out the same.

use std::collections::{HashMap, HashSet};

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{Expr, LogicalPlan};
use indexmap::IndexMap;
use taxiway_sdk::{Layout, Query, QueryColumns, Result, Table};

use crate::planned::PlannedQuery;
use crate::scan::StoredTable;
use crate::warnings::Warnings;

/// The names of some columns of each table.
type Columns = IndexMap<String, Vec<String>>;

pub(crate) fn of(query: &Query) -> Result<QueryColumns> {
    let planned = PlannedQuery::for_questions(query)?;
    let mut columns = QueryColumns::default();
    columns.reads = enough_for(query, &planned, None)?;

    let Some(table) = &planned.description.row_wise else {
        return Ok(columns);
    };
    let Some(mut sources) = passed_on(&planned.written) else {
        return Ok(columns);
    };

    let input = &query.tables[table].schema;
    let types: HashMap<_, _> = (input.fields().iter())
        .map(|field| (field.name(), field.data_type()))
        .collect();
    let mut computed = Vec::new();
    for (source, field) in sources.iter_mut().zip(planned.description.schema.fields()) {
        // A result has fewer types than a table may, so some columns are converted.
        source.take_if(|name| types.get(name) != Some(&field.data_type()));
        if source.is_none() {
            computed.push(field.name().clone());
        }
    }
    if !computed.is_empty() {
        let mut enough = enough_for(query, &planned, Some(&computed))?;
        columns.computed_from = enough.swap_remove(table).unwrap_or_default();
    }
    columns.passed_on = Some(sources);
    Ok(columns)
}

/// Columns over which the query gives the same result, or the same `wanted` columns of it.
fn enough_for(query: &Query, planned: &PlannedQuery, wanted: Option<&[String]>) -> Result<Columns> {
    let all = columns_where(query, |_, _| true);
    let Some(plan) = planned.optimised_for(wanted) else {
        return Ok(all);
    };

    // A column that is named must be there, even if the optimiser finds no use for it.
    let scanned = scanned_columns(&plan)?;
    let text = query.sql.replace("\"\"", "\"").replace("``", "`");
    let candidates = columns_where(query, |table, name| {
        scanned.contains(&(table.to_owned(), name.to_owned())) || mentions(&text, name)
    });
    if candidates == all {
        return Ok(all);
    }

    let Ok(again) = PlannedQuery::new(&over(query, &candidates)?, None, &Warnings::default())
    else {
        return Ok(all);
    };
    let in_words = |plan: &LogicalPlan| plan.display_indent_schema().to_string();
    let has_same_steps =
        again.optimised_for(wanted).as_ref().map(in_words) == Some(in_words(&plan));
    let has_same_result =
        wanted.is_some() || again.description.schema == planned.description.schema;
    Ok(match has_same_steps && has_same_result {
        true => candidates,
        false => all,
    })
}

/// The columns that `keep` picks, given a table's name and a column's. A table keeps at least one,
/// to have rows.
fn columns_where(query: &Query, keep: impl Fn(&str, &str) -> bool) -> Columns {
    let mut columns = Columns::new();
    for (table_name, table) in &query.tables {
        let names = || {
            table
                .schema
                .fields()
                .iter()
                .map(|field| field.name().clone())
        };
        let mut kept: Vec<String> = names().filter(|name| keep(table_name, name)).collect();
        if kept.is_empty() {
            kept.extend(names().take(1));
        }
        columns.insert(table_name.clone(), kept);
    }
    columns
}

/// Whether `name` stands in the text, other than within a longer word.
fn mentions(text: &str, name: &str) -> bool {
    let is_of_word = |character: char| character.is_alphanumeric() || character == '_';
    text.match_indices(name).any(|(start, _)| {
        let (before, after) = (&text[..start], &text[start + name.len()..]);
        !before.ends_with(is_of_word) && !after.starts_with(is_of_word)
    })
}

/// The same query over tables of these columns and no rows.
fn over(query: &Query, columns: &Columns) -> Result<Query> {
    let mut tables = IndexMap::new();
    for (name, table) in &query.tables {
        let positions = table.schema.positions(Some(&columns[name]))?;
        let schema = Layout::new(&table.schema.project(&positions)?);
        tables.insert(name.clone(), Table::new(schema, Vec::new()));
    }
    let sql = query.sql.clone();
    Ok(Query { sql, tables })
}

/// The table and the name of each column that an optimised plan reads.
fn scanned_columns(plan: &LogicalPlan) -> Result<HashSet<(String, String)>> {
    let mut columns = HashSet::new();
    plan.apply_with_subqueries(|step| {
        if let LogicalPlan::TableScan(scan) = step
            && let Some(table) = StoredTable::of(scan)
        {
            for field in scan.projected_schema.fields() {
                columns.insert((table.name.clone(), field.name().clone()));
            }
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(columns)
}

/// For each column of a step, the table's column that it repeats. `None` unless the step has
/// exactly the rows of one table.
fn passed_on(step: &LogicalPlan) -> Option<Vec<Option<String>>> {
    match step {
        LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none() => {
            let fields = scan.projected_schema.fields().iter();
            Some(fields.map(|field| Some(field.name().clone())).collect())
        }
        LogicalPlan::SubqueryAlias(alias) => passed_on(&alias.input),
        LogicalPlan::Projection(projection) => {
            let sources = passed_on(&projection.input)?;
            let source_of = |expression: &Expr| {
                let Expr::Column(column) = expression.clone().unalias_nested().data else {
                    return None;
                };
                let position = projection.input.schema().maybe_index_of_column(&column)?;
                sources[position].clone()
            };
            Some(projection.expr.iter().map(source_of).collect())
        }
        _ => None,
    }
}
