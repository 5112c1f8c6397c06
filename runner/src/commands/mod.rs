//! One function for each command.

mod cached;
mod describe;
mod history;
mod info;
mod look;
mod model;
mod run;
mod scaffold;
mod status;

use clap::CommandFactory;
use taxiway_sdk::counted;

pub use self::run::print_refusal;
use crate::cli::{Cli, Command, GraphFormat, Where};
use crate::failure::Outcome;
use crate::output::{bytes, diagram, print, terminal};
use crate::pipeline::Pipeline;
use crate::project::Project;

pub fn dispatch(command: Command) -> Outcome {
    match command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Check(at) => status::check(&at),
        Command::Status { stages, json, at } => status::status(&at, &stages, json),
        Command::Graph { format, at } => graph(&at, format),
        Command::Show {
            output,
            listing,
            at,
        } => look::show(&at, &output, &listing),
        Command::Info { output, json, at } => info::info(&at, &output, json),
        Command::Path { output, at } => look::path(&at, &output),
        Command::Query {
            sql,
            listing,
            memory,
            at,
        } => look::query(&at, sql, &listing, memory),
        Command::History { limit, json, at } => history::history(&at, limit, json),
        Command::Diff { runs, json, at } => history::diff(&at, &runs, json),
        Command::Report { output, at } => look::report(&at, &output),
        Command::Gc {
            max_size,
            dry_run,
            at,
        } => gc(&at, max_size, dry_run),
        Command::Score(arguments) => model::score(&arguments),
        Command::Convert(arguments) => model::convert(&arguments),
        #[cfg(feature = "cluster")]
        Command::Scheduler { listen } => crate::cluster::scheduler(&listen),
        #[cfg(feature = "cluster")]
        Command::Executor(arguments) => crate::cluster::executor(&arguments),
        #[cfg(not(feature = "cluster"))]
        Command::Scheduler { .. } | Command::Executor(_) => Err(no_cluster()),
        Command::Init { folder } => scaffold::init(&folder),
        Command::NewStage { folder } => scaffold::new_stage(&folder),
        Command::Stages { name, markdown, at } => describe::stages(&at, name.as_deref(), markdown),
        Command::Schema(at) => describe::schema(&at),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "taxiway", &mut script);
            Ok(print(&String::from_utf8_lossy(&script))?)
        }
        Command::Worker => Ok(crate::worker::serve()?),
    }
}

#[cfg(not(feature = "cluster"))]
fn no_cluster() -> crate::failure::Failure {
    let error = taxiway_sdk::Error::new("this taxiway was built without the `cluster` feature");
    crate::failure::Failure::usage(error.hint("build it with `--features cluster`"))
}

fn graph(at: &Where, format: GraphFormat) -> Outcome {
    let project = Project::open(at)?;
    project.refuse(Vec::new())?;
    Ok(print(&match format {
        GraphFormat::Text => diagram::text(&project),
        GraphFormat::Dot => diagram::dot(&project),
        GraphFormat::Mermaid => diagram::mermaid(&project),
    })?)
}

fn gc(at: &Where, max_size: Option<u64>, dry_run: bool) -> Outcome {
    let mut mistakes = Vec::new();
    let pipeline = match Pipeline::read(&at.file, &at.set, &mut mistakes) {
        Err(failure) if !at.file.exists() && at.cache.is_none() => return Err(failure),
        // A file with a mistake may have lost stages that the user still wants.
        pipeline => pipeline.ok().filter(|_| mistakes.is_empty()),
    };
    let names: Option<Vec<&str>> = pipeline.as_ref().map(|pipeline| {
        pipeline
            .stages
            .iter()
            .map(|stage| stage.name.text.as_str())
            .collect()
    });
    let swept = at
        .open_cache(false)?
        .sweep(names.as_deref(), max_size, dry_run)?;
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
    Ok(print(&format!(
        "{verb} {} in {}, leaving {}",
        bytes(swept.bytes),
        counted(swept.files, "file"),
        bytes(swept.bytes_left)
    ))?)
}
