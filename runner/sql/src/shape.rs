//! What a query's plan says about it: whether it can run part by part, and what it gives.

use arrow_schema::{DataType, Field, Schema, TimeUnit};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, Volatility};
use taxiway_sdk::{Layout, as_factor, instant_type};

use crate::scan::StoredTable;

#[derive(Default)]
pub(crate) struct Shape {
    /// The table of each scan.
    pub scanned: Vec<String>,
    /// The result can differ from one run to the next, as with `now()` or `random()`.
    pub volatile: bool,
    /// Some step looks at more than one row, or may.
    across_rows: bool,
}

impl Shape {
    pub(crate) fn of(plan: &LogicalPlan) -> Result<Self> {
        let mut shape = Self::default();
        plan.apply_with_subqueries(|step| shape.add_step(step))?;
        Ok(shape)
    }

    fn add_step(&mut self, step: &LogicalPlan) -> Result<TreeNodeRecursion> {
        match step {
            LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => {
            }
            LogicalPlan::TableScan(scan) => match StoredTable::of(scan) {
                Some(table) => self.scanned.push(table.name),
                None => self.across_rows = true,
            },
            _ => self.across_rows = true,
        }

        step.apply_expressions(|expression| {
            self.volatile |= expression.exists(|part| Ok(varies_between_runs(part)))?;
            Ok(TreeNodeRecursion::Continue)
        })
    }

    /// The table over whose parts the query can run one by one, if there is such a table.
    pub(crate) fn row_wise(&self) -> Option<String> {
        match self.scanned.as_slice() {
            [only] if !self.across_rows && !self.volatile => Some(only.clone()),
            _ => None,
        }
    }
}

/// DataFusion's `is_volatile` leaves out `now()`, which stays the same within one query.
fn varies_between_runs(expression: &Expr) -> bool {
    let Expr::ScalarFunction(call) = expression else {
        return false;
    };
    call.func.signature().volatility != Volatility::Immutable
}

/// The result's columns in the types that tables have. `factors` says which of them to mark.
pub(crate) fn result_schema(schema: &Schema, factors: &[bool]) -> Layout {
    let mut fields = Vec::new();
    for (field, &is_factor) in schema.fields().iter().zip(factors) {
        let field = Field::new(field.name(), stored_type(field.data_type()), true);
        fields.push(if is_factor { as_factor(field) } else { field });
    }
    Layout::new(&Schema::new(fields))
}

fn stored_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Null | DataType::LargeUtf8 | DataType::Utf8View => DataType::Utf8,
        DataType::LargeBinary | DataType::BinaryView => DataType::Binary,
        DataType::UInt8 => DataType::Int16,
        DataType::UInt16 => DataType::Int32,
        DataType::UInt32 | DataType::UInt64 => DataType::Int64,
        DataType::Float16 => DataType::Float32,
        DataType::Date64 => DataType::Date32,
        DataType::Timestamp(_, None) => DataType::Timestamp(TimeUnit::Microsecond, None),
        DataType::Timestamp(_, Some(_)) => instant_type(),
        DataType::Dictionary(_, values) => stored_type(values),
        other => other.clone(),
    }
}
