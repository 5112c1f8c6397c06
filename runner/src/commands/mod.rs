//! One function for each command.

mod cluster;
mod convert;
mod describe;
mod diff;
mod files;
mod gc;
mod history;
mod info;
mod look;
mod run;
mod scaffold;
mod score;
mod status;

use crate::cli::Command;
use crate::error::CommandResult;

pub fn dispatch(command: Command) -> CommandResult {
    match command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Check(project) => status::check(&project.options()),
        Command::Status {
            stages,
            json,
            project,
        } => status::status(&project.options(), &stages, json),
        Command::Graph { format, project } => status::graph(&project.options(), format),
        Command::Show {
            output,
            listing,
            project,
        } => look::show(&project.options(), &output, &listing),
        Command::Info {
            output,
            json,
            project,
        } => info::info(&project.options(), &output, json),
        Command::Path { output, project } => look::path(&project.options(), &output),
        Command::Query {
            sql,
            listing,
            memory,
            project,
        } => look::query(&project.options(), &sql, &listing, memory),
        Command::History {
            limit,
            json,
            project,
        } => history::history(&project.options(), limit, json),
        Command::Diff {
            runs,
            json,
            project,
        } => diff::diff(&project.options(), &runs, json),
        Command::Report { output, project } => look::report(&project.options(), &output),
        Command::Gc {
            max_size,
            dry_run,
            project,
        } => gc::gc(&project.options(), max_size, dry_run),
        Command::Score(arguments) => score::score(&arguments),
        Command::Convert(arguments) => convert::convert(&arguments),
        Command::Scheduler { listen } => cluster::scheduler(&listen),
        Command::Executor(arguments) => cluster::executor(&arguments),
        Command::Init { folder } => scaffold::init(&folder),
        Command::NewStage { folder } => scaffold::new_stage(&folder),
        Command::Stages {
            name,
            markdown,
            project,
        } => describe::stages(&project.options(), name.as_deref(), markdown),
        Command::Schema(project) => describe::schema(&project.options()),
        Command::Completions { shell } => describe::completions(shell),
    }
}
