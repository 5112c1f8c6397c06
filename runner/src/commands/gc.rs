//! `gc`: freeing the cache.

use taxiway_engine::ProjectOptions;
use taxiway_pipeline::Pipeline;
use taxiway_sdk::counted;

use crate::error::CommandResult;
use crate::output::terminal;
use crate::output::text::{bytes, print};

pub fn gc(options: &ProjectOptions, max_size: Option<u64>, dry_run: bool) -> CommandResult {
    let pipeline = sound_pipeline(options)?;
    let stage_names: Option<Vec<&str>> = pipeline.as_ref().map(|pipeline| {
        let stages = pipeline.stages.iter();
        stages.map(|stage| stage.name.text.as_str()).collect()
    });
    let cache = options.open_cache()?;
    let swept = cache.sweep(stage_names.as_deref(), max_size, dry_run)?;

    if swept.busy {
        terminal::note("Another command is using the cache; what it needs stays.");
    }
    if !swept.evicted.is_empty() {
        terminal::warn(&format!(
            "the latest results of these stages do not fit, and will be computed again: {}",
            swept.evicted.join(", ")
        ));
    }
    let verb = if dry_run { "Would free" } else { "Freed" };
    let freed = bytes(swept.bytes);
    let files = counted(swept.files, "file");
    let left = bytes(swept.bytes_left);
    Ok(print(&format!(
        "{verb} {freed} in {files}, leaving {left}"
    ))?)
}

/// The pipeline, if it has no error. A file with one may have lost stages that the user still wants.
fn sound_pipeline(options: &ProjectOptions) -> CommandResult<Option<Pipeline>> {
    let mut errors = Vec::new();
    match Pipeline::read(&options.file, &options.param_overrides, &mut errors) {
        Ok(pipeline) if errors.is_empty() => Ok(Some(pipeline)),
        // With neither a file nor --cache, the user is probably in the wrong folder.
        Err(error) if !options.file.exists() && options.cache.is_none() => Err(error.into()),
        _ => Ok(None),
    }
}
