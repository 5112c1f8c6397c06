//! Which columns of a result are factors.

use arrow_schema::FieldRef;
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, TableScan};
use taxiway_sdk::{Query, is_factor};

use crate::scan::StoredTable;

/// For each column of a query's result, whether it is a factor.
///
/// It is one if the query only passes a factor on, under any name. So is a column that keeps a
/// factor's name and type, as in `hour % 12 AS hour`.
pub(crate) fn of_result(plan: &LogicalPlan, query: &Query) -> Vec<bool> {
    let mut input_factors: Vec<&FieldRef> = Vec::new();
    for table in query.tables.values() {
        let fields = table.schema.fields().iter();
        input_factors.extend(fields.filter(|field| is_factor(field)));
    }

    let fields = plan.schema().fields();
    if input_factors.is_empty() {
        return vec![false; fields.len()];
    }

    let mut flags = passed_on(plan, query);
    for (flag, field) in flags.iter_mut().zip(fields) {
        *flag |= input_factors
            .iter()
            .any(|factor| factor.name() == field.name() && factor.data_type() == field.data_type());
    }
    flags
}

/// One input of a step, and for each of its columns whether it holds the values of a factor.
struct InputFactors<'a> {
    schema: &'a DFSchema,
    flags: Vec<bool>,
}

impl InputFactors<'_> {
    fn contains(&self, column: &Column) -> bool {
        let position = self.schema.maybe_index_of_column(column);
        position.is_some_and(|position| self.flags[position])
    }

    fn contains_position(&self, position: usize) -> bool {
        self.flags.get(position) == Some(&true)
    }
}

/// For each column of a step, whether its values are those of a factor.
fn passed_on(step: &LogicalPlan, query: &Query) -> Vec<bool> {
    let mut inputs = Vec::new();
    for input in step.inputs() {
        inputs.push(InputFactors {
            schema: input.schema(),
            flags: passed_on(input, query),
        });
    }

    let of_position = |position| inputs.iter().any(|input| input.contains_position(position));
    let of_column = |column: &Column| inputs.iter().any(|input| input.contains(column));
    let of_expression = |expression: &Expr| {
        let bare = expression.clone().unalias_nested().data;
        source_columns(&bare).into_iter().any(of_column)
    };

    let width = step.schema().fields().len();
    let mut flags: Vec<bool> = match step {
        LogicalPlan::TableScan(scan) => of_scan(scan, query),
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
            (0..width).map(of_position).collect()
        }
        LogicalPlan::Subquery(subquery) => passed_on(&subquery.subquery, query),
        _ => step.schema().columns().iter().map(of_column).collect(),
    };

    // The remaining columns, such as the aggregates after a grouping's keys, are no factors.
    flags.resize(width, false);
    flags
}

fn of_scan(scan: &TableScan, query: &Query) -> Vec<bool> {
    let Some(table) = StoredTable::of(scan) else {
        return Vec::new();
    };
    // DataFusion is given the bare schema, so the marks are read from the query's own table.
    let fields = query.tables[&table.name].schema.fields();
    fields.iter().map(|field| is_factor(field)).collect()
}

/// The columns whose values an expression only passes on.
fn source_columns(expression: &Expr) -> Vec<&Column> {
    match expression {
        Expr::Column(column) => vec![column],
        // The key of a full join is `coalesce(a.key, b.key)`.
        Expr::ScalarFunction(call) if call.name() == "coalesce" => {
            let arguments: Vec<Vec<&Column>> = call.args.iter().map(source_columns).collect();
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
