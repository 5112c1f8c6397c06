//! What a query's plan says about it: whether it can run part by part, and what it gives.

use arrow_schema::{DataType, Field, Schema, TimeUnit};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, Volatility};
use taxiway_sdk::{Layout, as_factor, instant_type};

use super::scan::Parts;

#[derive(Default)]
pub(super) struct Shape {
    /// The table of each scan.
    pub(super) scanned: Vec<String>,
    pub(super) volatile: bool,
    /// Some step looks at more than one row, or may.
    across_rows: bool,
}

impl Shape {
    pub(super) fn of(plan: &LogicalPlan) -> Result<Self> {
        let mut shape = Self::default();
        plan.apply_with_subqueries(|step| {
            match step {
                LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => {}
                LogicalPlan::TableScan(scan) => match Parts::of(scan) {
                    Some(parts) => shape.scanned.push(parts.name.clone()),
                    None => shape.across_rows = true,
                },
                _ => shape.across_rows = true,
            }
            step.apply_expressions(|expression| {
                let varies = |part: &Expr| matches!(part, Expr::ScalarFunction(call) if call.func.signature().volatility != Volatility::Immutable);
                shape.volatile |= expression.exists(|part| Ok(varies(part)))?;
                Ok(TreeNodeRecursion::Continue)
            })
        })?;
        Ok(shape)
    }

    pub(super) fn row_wise(&self) -> Option<String> {
        match self.scanned.as_slice() {
            [only] if !self.across_rows && !self.volatile => Some(only.clone()),
            _ => None,
        }
    }
}

/// The result's columns in the types that tables have. `factors` says which of them to mark.
pub(super) fn result_schema(schema: &Schema, factors: &[bool]) -> Layout {
    let fields = schema
        .fields()
        .iter()
        .zip(factors)
        .map(|(field, &is_factor)| {
            let field = Field::new(field.name(), stored_type(field.data_type()), true);
            if is_factor { as_factor(field) } else { field }
        });
    Layout::new(&Schema::new(fields.collect::<Vec<_>>()))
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
