//! DataFusion's settings, and the tables that a query may name.

use std::sync::{Arc, LazyLock};

use datafusion::catalog::{
    CatalogProvider, CatalogProviderList, MemoryCatalogProvider, MemoryCatalogProviderList,
    MemorySchemaProvider,
};
use datafusion::error::Result;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::prelude::SessionConfig;
use taxiway_sdk::{BATCH_ROWS, Query};

use super::scan::{Parts, Reading};
use super::{functions, operators, rewrite};

/// A session that knows the query's tables and no files. Without `reading` it can only plan.
pub(super) fn new(query: &Query, reading: Option<&Reading>) -> Result<SessionState> {
    static BASE: LazyLock<SessionState> = LazyLock::new(base);

    let names = &BASE.config_options().catalog;
    let catalog = MemoryCatalogProvider::new();
    catalog.register_schema(&names.default_schema, Arc::new(MemorySchemaProvider::new()))?;
    for (name, table) in &query.tables {
        let parts = Arc::new(Parts::new(name, table, reading.cloned()));
        let mut aliases = vec![(names.default_schema.as_str(), name.as_str())];
        // `sets.test` is also `sets`, if no other output of that stage is among the tables.
        if let Some((stage, port)) = name.split_once('.') {
            aliases.push((stage, port));
            if query
                .tables
                .keys()
                .filter(|other| crate::graph::split(other).0 == stage)
                .count()
                == 1
            {
                aliases.push((&names.default_schema, stage));
            }
        }
        for (schema, table) in aliases {
            let provider = catalog
                .schema(schema)
                .unwrap_or_else(|| Arc::new(MemorySchemaProvider::new()));
            provider.register_table(table.to_owned(), parts.clone())?;
            catalog.register_schema(schema, provider)?;
        }
    }
    let catalogs = MemoryCatalogProviderList::new();
    catalogs.register_catalog(names.default_catalog.clone(), Arc::new(catalog));

    let mut state = SessionStateBuilder::new_from_existing(BASE.clone())
        .with_catalog_list(Arc::new(catalogs))
        .build();
    state.mark_start_execution();
    Ok(state)
}

fn base() -> SessionState {
    let mut config = SessionConfig::new()
        .with_target_partitions(1)
        .with_batch_size(BATCH_ROWS)
        .with_create_default_catalog_and_schema(false);
    let options = config.options_mut();
    options.sql_parser.enable_ident_normalization = false;
    options.sql_parser.collect_spans = true;
    options.sql_parser.map_string_types_to_utf8view = false;
    // The check fails where the two planners merely disagree on whether a column can be null.
    options.execution.skip_physical_aggregate_schema_check = true;
    // These tie one operator to the state of another, and ours start a step again when it outgrows its memory.
    options.optimizer.enable_dynamic_filter_pushdown = false;
    options.optimizer.enable_join_dynamic_filter_pushdown = false;
    options.optimizer.enable_topk_dynamic_filter_pushdown = false;
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    options.optimizer.enable_topk_aggregation = false;

    let mut physical_rules = PhysicalOptimizer::new().rules;
    physical_rules.insert(0, Arc::new(operators::OnePartition));
    let mut state = SessionStateBuilder::new()
        .with_config(config)
        .with_default_features()
        .with_file_formats(Vec::new())
        .with_table_factories(Default::default())
        .with_optimizer_rules(rewrite::optimiser_rules())
        .with_physical_optimizer_rules(physical_rules)
        .build();
    // Registering fails only in a registry that is read-only.
    let _ = state.register_expr_planner(Arc::new(rewrite::DateAsMidnight));
    for function in functions::scalars() {
        let _ = state.register_udf(function);
    }
    for function in functions::aggregates() {
        let _ = state.register_udaf(function);
    }
    state
}
