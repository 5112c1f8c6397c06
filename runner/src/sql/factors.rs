//! Which columns of a result are factors.

use datafusion::common::Column;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan};
use taxiway_sdk::{Query, is_factor};

use super::scan::Parts;

/// A column is a factor if the query only passes one on, under any name. So is one that keeps a factor's
/// name and type, as in `hour % 12 AS hour`.
pub(super) fn marks(plan: &LogicalPlan, query: &Query) -> Vec<bool> {
    let inputs = query
        .tables
        .values()
        .flat_map(|table| table.schema.fields());
    let factors: Vec<_> = inputs.filter(|field| is_factor(field)).collect();
    let mut marks = vec![false; plan.schema().fields().len()];
    if !factors.is_empty() {
        marks = passed_on(plan, query);
    }
    for (mark, field) in marks.iter_mut().zip(plan.schema().fields()) {
        *mark |= factors
            .iter()
            .any(|factor| factor.name() == field.name() && factor.data_type() == field.data_type());
    }
    marks
}

/// For each column of a step, whether its values are those of a factor.
fn passed_on(step: &LogicalPlan, query: &Query) -> Vec<bool> {
    let inputs: Vec<_> = step
        .inputs()
        .into_iter()
        .map(|input| (input.schema(), passed_on(input, query)))
        .collect();
    let of_column = |column: &Column| {
        inputs.iter().any(|(schema, marks)| {
            schema
                .maybe_index_of_column(column)
                .is_some_and(|index| marks[index])
        })
    };
    let of_expression = |expression: &Expr| {
        sources(&expression.clone().unalias_nested().data)
            .into_iter()
            .any(of_column)
    };
    let mut marks: Vec<bool> = match step {
        LogicalPlan::TableScan(scan) => match Parts::of(scan) {
            Some(parts) => query.tables[&parts.name]
                .schema
                .fields()
                .iter()
                .map(|field| is_factor(field))
                .collect(),
            None => Vec::new(),
        },
        LogicalPlan::Projection(projection) => projection.expr.iter().map(of_expression).collect(),
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            distinct.select_expr.iter().map(of_expression).collect()
        }
        LogicalPlan::Aggregate(aggregate) => {
            let keys = grouping_set_to_exprlist(&aggregate.group_expr).unwrap_or_default();
            keys.into_iter().map(of_expression).collect()
        }
        // These rename their columns, and keep them in place.
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) | LogicalPlan::RecursiveQuery(_) => {
            let positions = 0..step.schema().fields().len();
            positions
                .map(|position| {
                    inputs
                        .iter()
                        .any(|(_, marks)| marks.get(position) == Some(&true))
                })
                .collect()
        }
        LogicalPlan::Subquery(subquery) => passed_on(&subquery.subquery, query),
        _ => step.schema().columns().iter().map(of_column).collect(),
    };
    marks.resize(step.schema().fields().len(), false);
    marks
}

/// The columns whose values an expression only passes on. The key of a full join is `coalesce(a.key, b.key)`.
fn sources(expression: &Expr) -> Vec<&Column> {
    match expression {
        Expr::Column(column) => vec![column],
        Expr::ScalarFunction(call) if call.name() == "coalesce" => {
            let arguments: Vec<Vec<&Column>> = call.args.iter().map(sources).collect();
            let columns = arguments.concat();
            let are_all_columns = arguments.iter().all(|columns| !columns.is_empty());
            let share_a_name = columns.iter().all(|column| column.name == columns[0].name);
            if are_all_columns && share_a_name {
                columns
            } else {
                Vec::new()
            }
        }
        _ => Vec::new(),
    }
}
