//! The command line. Help and completions come from these definitions.

mod values;

use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::{Args, Parser, Subcommand, ValueEnum};
use taxiway_engine::{Budget, ProjectOptions};

use self::values::{memory_budget, setting, size};

const EXIT_STATUS: &str = "Exit status: 0 done, 1 a stage or its data failed, 2 the command or the \
                           pipeline file is wrong.";

/// Prepare large tables and fit models on them, from one YAML file.
#[derive(Parser)]
#[command(name = "taxiway", version, max_term_width = 100)]
#[command(after_help = EXIT_STATUS)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Bring stages, and what they need, up to date
    Run(RunArgs),
    /// Find every mistake in the pipeline file, reading only the heads of data files
    Check(ProjectArgs),
    /// Say what would run, and why
    Status {
        /// Only these stages and what they need; STAGE+ adds all downstream
        #[arg(value_name = "STAGE")]
        stages: Vec<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Draw the graph
    Graph {
        #[arg(long, value_enum, default_value_t)]
        format: GraphFormat,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Print a cached output
    Show {
        /// A stage, or STAGE.PORT
        output: String,
        #[command(flatten)]
        listing: Listing,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Print a cached output's rows, parts, types, nulls, ranges and levels
    Info {
        /// A stage, or STAGE.PORT
        output: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Print the Arrow IPC files of a cached output, one a line
    Path {
        /// A stage, or STAGE.PORT
        output: String,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Run SQL over cached outputs, by stage name
    Query {
        /// One read-only query
        sql: String,
        #[command(flatten)]
        listing: Listing,
        /// The memory budget, such as 1GiB
        #[arg(long, value_name = "SIZE", value_parser = memory_budget)]
        memory: Option<u64>,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// List past runs
    History {
        /// Only the last N
        #[arg(long, value_name = "N")]
        limit: Option<usize>,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Set the params, options and metrics of two runs side by side
    Diff {
        /// Run numbers from `history`; left out, the last two. One is compared with the last
        #[arg(value_name = "RUN", num_args = 0..=2)]
        runs: Vec<u64>,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Write one self-contained HTML page about the cached results
    Report {
        #[arg(short, long, value_name = "FILE", default_value = "report.html")]
        output: PathBuf,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Free the cache: keep each stage's latest result, or as much as fits --max-size
    Gc {
        /// Keep the latest results, then older ones, while they fit this size
        #[arg(long, value_name = "SIZE", value_parser = size)]
        max_size: Option<u64>,
        /// Only say what would go
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Score a file with a saved model
    Score(ScoreArgs),
    /// Convert a saved model for another system
    Convert(ConvertArgs),
    /// Start a cluster's scheduler. Its port has no authentication
    Scheduler {
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
        listen: String,
    },
    /// Start one of a cluster's executors. Its ports have no authentication
    Executor(ExecutorArgs),
    /// Start a project from a working example on real flights
    Init {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Start a crate for a stage of your own, named after the folder
    NewStage {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// List the kinds of stage, or give the help of one
    Stages {
        name: Option<String>,
        /// Print the whole reference as Markdown
        #[arg(long, conflicts_with = "name")]
        markdown: bool,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Print the JSON Schema of the pipeline file, for editors
    Schema(ProjectArgs),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

// Which pipeline, with which params and which cache. Clap would show a doc comment here as help.
#[derive(Args, Clone)]
#[command(next_help_heading = "Pipeline")]
pub struct ProjectArgs {
    /// The pipeline file
    #[arg(short, long, default_value = DEFAULT_FILE)]
    pub file: PathBuf,
    /// Override a param
    #[arg(long, value_name = "KEY=VALUE", value_parser = setting)]
    pub set: Vec<(String, String)>,
    /// The cache [default: .taxiway beside the pipeline file]
    #[arg(long, value_name = "DIR")]
    pub cache: Option<PathBuf>,
}

impl ProjectArgs {
    pub fn options(&self) -> ProjectOptions {
        let mut options = ProjectOptions::new(&self.file);
        options.param_overrides = self.set.clone();
        options.cache = self.cache.clone();
        options
    }
}

pub const DEFAULT_FILE: &str = "pipeline.yaml";

#[derive(Args)]
pub struct BudgetArgs {
    /// How many tasks run at once [default: the number of cores]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    pub threads: Option<usize>,
    /// The memory budget, such as 1GiB [default: 4GiB, or half the machine's if that is less]
    #[arg(long, value_name = "SIZE", value_parser = memory_budget)]
    pub memory: Option<u64>,
}

impl BudgetArgs {
    pub fn or_default(&self) -> Budget {
        let default = Budget::default();
        Budget {
            threads: self.threads.unwrap_or(default.threads),
            memory: self.memory.unwrap_or(default.memory),
        }
    }
}

#[derive(Args)]
pub struct RunArgs {
    /// The stages to bring up to date [default: all]. STAGE+ adds all downstream
    #[arg(value_name = "STAGE")]
    pub stages: Vec<String>,
    /// Run just these stages, from their inputs' last cached outputs
    #[arg(long, requires = "stages")]
    pub only: bool,
    /// Rerun the named stages, or all, whatever the cache holds
    #[arg(long)]
    pub force: bool,
    /// Only say what would run
    #[arg(long)]
    pub dry_run: bool,
    /// After a failure, still run all that does not depend on it
    #[arg(long)]
    pub keep_going: bool,
    #[command(flatten)]
    pub budget: BudgetArgs,
    /// Run the tasks on the cluster whose scheduler is at df://HOST:PORT
    #[arg(long, value_name = "URL")]
    pub cluster: Option<String>,
    /// Print one JSON document in place of the summary
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub project: ProjectArgs,
}

#[derive(Args)]
pub struct Listing {
    #[arg(long, value_enum, default_value_t)]
    pub format: RowFormat,
    /// The most rows to print [default: 20 in a table, else all]
    #[arg(long, value_name = "N")]
    pub limit: Option<u64>,
}

#[derive(Args)]
pub struct ScoreArgs {
    /// A model file that a logit stage wrote
    pub model: String,
    /// Any file, folder or glob that ingest reads
    pub data: String,
    /// A .csv, .xlsx, .parquet or .arrow file [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<String>,
    /// The columns to keep beside the score [default: all]
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',')]
    pub keep: Option<Vec<String>>,
    /// What a level that training never saw scores as
    #[arg(long, value_enum, default_value_t)]
    pub unseen: Unseen,
    /// A probability, or its log odds
    #[arg(long = "type", value_name = "KIND", default_value = "response")]
    #[arg(value_parser = ["response", "link"])]
    pub score_type: String,
    /// An option of the ingest stage, as YAML: --read 'nulls=[M]' --read encoding=windows-1252
    #[arg(long, value_name = "OPTION=VALUE", value_parser = setting)]
    pub read: Vec<(String, String)>,
    #[command(flatten)]
    pub budget: BudgetArgs,
}

#[derive(Args)]
pub struct ConvertArgs {
    /// A model file that a logit stage wrote
    pub model: String,
    #[arg(long, value_enum)]
    pub to: Target,
    /// The SQL dialect
    #[arg(long, value_enum, default_value_t)]
    pub dialect: Dialect,
    /// What a level that training never saw scores as
    #[arg(long, value_enum, default_value_t)]
    pub unseen: Unseen,
    /// [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Args)]
pub struct ExecutorArgs {
    /// The scheduler, as df://HOST:PORT
    #[arg(long, value_name = "URL")]
    pub scheduler: String,
    /// The address at which others reach this executor. It takes the port and the next; 0 picks
    /// free ones
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
    pub listen: String,
    #[command(flatten)]
    pub budget: BudgetArgs,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum RowFormat {
    #[default]
    Table,
    Csv,
    Json,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum GraphFormat {
    #[default]
    Text,
    Dot,
    Mermaid,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Target {
    Sql,
    Onnx,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Dialect {
    #[default]
    Standard,
    #[value(aliases = ["sql-server", "mssql", "tsql"])]
    Sqlserver,
}

#[derive(Clone, Copy, Default, ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Unseen {
    #[default]
    Average,
    Reference,
    Null,
    Fail,
}
