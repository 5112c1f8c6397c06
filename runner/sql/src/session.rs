//! DataFusion's settings, and the tables that a query may name.

use std::sync::{Arc, LazyLock};

use datafusion::catalog::{
    CatalogProvider, CatalogProviderList, MemoryCatalogProvider, MemoryCatalogProviderList,
    MemorySchemaProvider,
};
use datafusion::error::Result;
use datafusion::execution::{
    FunctionRegistry, SessionState, SessionStateBuilder, SessionStateDefaults,
};
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::prelude::SessionConfig;
use taxiway_sdk::{BATCH_ROWS, Query};

use crate::resources::TableSource;
use crate::scan::StoredTable;
use crate::{functions, operators, rewrite};

/// All that the sessions of different queries have in common.
static BASE: LazyLock<SessionState> = LazyLock::new(base_session);

/// A session that knows the query's tables and no files. Without a `source` it can only plan.
pub(crate) fn new(query: &Query, source: Option<&TableSource>) -> Result<SessionState> {
    let defaults = &BASE.config_options().catalog;
    let catalog = catalog(query, source, &defaults.default_schema)?;
    let catalogs = MemoryCatalogProviderList::new();
    catalogs.register_catalog(defaults.default_catalog.clone(), Arc::new(catalog));

    let mut state = SessionStateBuilder::new_from_existing(BASE.clone())
        .with_catalog_list(Arc::new(catalogs))
        .build();
    state.mark_start_execution();
    Ok(state)
}

fn catalog(
    query: &Query,
    source: Option<&TableSource>,
    default_schema: &str,
) -> Result<MemoryCatalogProvider> {
    let catalog = MemoryCatalogProvider::new();
    catalog.register_schema(default_schema, Arc::new(MemorySchemaProvider::new()))?;

    for (name, table) in &query.tables {
        let table = Arc::new(StoredTable::new(name, table, source.cloned()));
        for (schema_name, table_name) in sql_names(name, query, default_schema) {
            let schema = catalog
                .schema(schema_name)
                .unwrap_or_else(|| Arc::new(MemorySchemaProvider::new()));
            schema.register_table(table_name.to_owned(), table.clone())?;
            catalog.register_schema(schema_name, schema)?;
        }
    }
    Ok(catalog)
}

/// Each pair of a schema's name and a table's name by which SQL can refer to a table.
fn sql_names<'a>(name: &'a str, query: &Query, default_schema: &'a str) -> Vec<(&'a str, &'a str)> {
    let mut names = vec![(default_schema, name)];
    let Some((stage, port)) = name.split_once('.') else {
        return names;
    };

    // Without quotes, SQL reads `sets.test` as the table `test` in the schema `sets`.
    names.push((stage, port));

    // It is also `sets`, if no other output of that stage is among the tables.
    let is_of_stage = |other: &&String| other.split('.').next() == Some(stage);
    if query.tables.keys().filter(is_of_stage).count() == 1 {
        names.push((default_schema, stage));
    }
    names
}

fn base_session() -> SessionState {
    let mut physical_rules = PhysicalOptimizer::new().rules;
    physical_rules.insert(0, Arc::new(operators::OnePartition));

    // `with_default_features` would also bring DataFusion's file formats. A query reads no files,
    // and their readers would add megabytes to the binary.
    let mut state = SessionStateBuilder::new()
        .with_config(config())
        .with_expr_planners(SessionStateDefaults::default_expr_planners())
        .with_scalar_functions(SessionStateDefaults::default_scalar_functions())
        .with_higher_order_functions(SessionStateDefaults::default_higher_order_functions())
        .with_aggregate_functions(SessionStateDefaults::default_aggregate_functions())
        .with_window_functions(SessionStateDefaults::default_window_functions())
        .with_table_function_list(SessionStateDefaults::default_table_functions())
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

fn config() -> SessionConfig {
    // With several partitions, the order of DataFusion's rows varies.
    let mut config = SessionConfig::new()
        .with_target_partitions(1)
        .with_batch_size(BATCH_ROWS)
        .with_create_default_catalog_and_schema(false);
    let options = config.options_mut();

    // Names keep their case, errors can point into the text, and text is `Utf8`, as in tables.
    options.sql_parser.enable_ident_normalization = false;
    options.sql_parser.collect_spans = true;
    options.sql_parser.map_string_types_to_utf8view = false;

    // The check fails where the two planners merely disagree on whether a column can be null.
    options.execution.skip_physical_aggregate_schema_check = true;

    // These tie one operator to the state of another, and ours start a step again when it outgrows
    // its memory.
    options.optimizer.enable_dynamic_filter_pushdown = false;
    options.optimizer.enable_join_dynamic_filter_pushdown = false;
    options.optimizer.enable_topk_dynamic_filter_pushdown = false;
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    options.optimizer.enable_topk_aggregation = false;

    config
}
