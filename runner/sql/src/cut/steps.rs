//! The steps of a physical plan with their numbers, and what both sides must know of them.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use arrow_schema::DataType;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::{ExecutionPlan, displayable};

use crate::operators::Plan;

/// The aggregates whose summaries of pieces merge into the same answer, but for the rounding of a
/// sum. Those of a spread are not among them: merged, that of a constant is not exactly 0.
const MERGEABLE: [&str; 10] = [
    "avg", "bit_and", "bit_or", "bit_xor", "bool_and", "bool_or", "count", "max", "min", "sum",
];

pub(super) struct Step {
    /// Steps count from 0, each before its inputs.
    pub number: usize,
    pub plan: Plan,
    pub inputs: Vec<Step>,
}

impl Step {
    pub(super) fn tree_of(plan: &Plan) -> Self {
        Self::numbered(plan, &mut 0)
    }

    fn numbered(plan: &Plan, next: &mut usize) -> Self {
        // It only gives other queries a turn on the thread, and there are none.
        if let Some(wrapper) = plan.downcast_ref::<CooperativeExec>() {
            return Self::numbered(wrapper.input(), next);
        }

        let number = *next;
        *next += 1;
        let inputs = plan.children().into_iter();
        Self {
            number,
            plan: plan.clone(),
            inputs: inputs.map(|input| Self::numbered(input, next)).collect(),
        }
    }

    /// This step and all that it reads from, in the order of their numbers.
    pub(super) fn with_all_inputs(&self) -> Vec<&Self> {
        let mut steps = vec![self];
        for input in &self.inputs {
            steps.extend(input.with_all_inputs());
        }
        steps
    }

    /// A hash of all the steps, with their expressions and their columns.
    pub(super) fn fingerprint(&self) -> u64 {
        let in_words = displayable(self.plan.as_ref()).set_show_schema(true);
        let mut hasher = DefaultHasher::new();
        in_words.indent(true).to_string().hash(&mut hasher);
        hasher.finish()
    }

    pub(super) fn as_a<T: ExecutionPlan>(&self) -> Option<&T> {
        self.plan.downcast_ref()
    }

    /// A file of dealt rows is read from the middle, where no dictionary would be known.
    pub(super) fn can_be_dealt(&self) -> bool {
        let schema = self.plan.schema();
        let mut fields = schema.flattened_fields().into_iter();
        !fields.any(|field| matches!(field.data_type(), DataType::Dictionary(..)))
    }
}

/// Whether each piece of the input is summarised before it is dealt.
pub(super) fn is_summarised(grouping: &AggregateExec) -> bool {
    grouping.aggr_expr().iter().all(|aggregate| {
        let is_plain = !aggregate.is_distinct() && aggregate.order_bys().is_empty();
        is_plain && MERGEABLE.contains(&aggregate.fun().name())
    })
}

/// Which column an expression is, if it is no more than one.
pub(super) fn position_of(expression: &Arc<dyn PhysicalExpr>) -> Option<usize> {
    expression.downcast_ref::<Column>().map(Column::index)
}
