//! The warning for a join whose text key is blank on both sides.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_schema::DataType;
use datafusion::common::NullEquality;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::joins::HashJoinExec;
use futures::{StreamExt, TryStreamExt};

use super::node::BatchStream;
use crate::warnings::Warnings;

/// Gives a join's build side and probe side back, watched for blank keys as they are read.
pub(super) fn watch(
    join: &HashJoinExec,
    mut build: BatchStream,
    mut probe: BatchStream,
    warnings: &Warnings,
) -> Result<(BatchStream, BatchStream)> {
    // A set operation matches whole rows, in which a blank is a value like any other.
    if join.null_equality == NullEquality::NullEqualsNull {
        return Ok((build, probe));
    }

    let build_schema = join.left().schema();
    for (build_key, probe_key) in join.on.clone() {
        if build_key.data_type(&build_schema)? != DataType::Utf8 {
            continue;
        }

        let build_has_blank = Arc::new(AtomicBool::new(false));
        let found = build_has_blank.clone();
        let note_blank = move |batch: &RecordBatch| {
            found.fetch_or(has_blank(&build_key, batch), Relaxed);
        };
        build = build.inspect_ok(note_blank).boxed();

        // The build side is read to its end before the probe side starts.
        let warning = warning_for(&probe_key);
        let warnings = warnings.clone();
        let warn = move |batch: &RecordBatch| {
            if build_has_blank.load(Relaxed) && has_blank(&probe_key, batch) {
                warnings.add(&warning);
            }
        };
        probe = probe.inspect_ok(warn).boxed();
    }
    Ok((build, probe))
}

fn warning_for(key: &Arc<dyn PhysicalExpr>) -> String {
    // The columns come in no fixed order, and the warning should not vary.
    let columns = collect_columns(key);
    let first_name = columns.iter().map(|column| column.name()).min();
    let name = first_name.unwrap_or_default();
    format!(
        "both sides of a join have rows with a blank `{name}`, and blanks match each other; if a \
         blank means a missing value, set `nulls: [\"\"]` in the ingest stages, because a null key \
         matches nothing"
    )
}

fn has_blank(key: &Arc<dyn PhysicalExpr>, batch: &RecordBatch) -> bool {
    // A key that cannot be computed is reported by the join itself.
    let values = key.evaluate(batch);
    let Ok(values) = values.and_then(|values| values.into_array(batch.num_rows())) else {
        return false;
    };
    let Some(texts) = values.as_string_opt::<i32>() else {
        return false;
    };

    let is_blank = |text: &str| text.trim_ascii_start().is_empty();
    texts.iter().flatten().any(is_blank)
}
