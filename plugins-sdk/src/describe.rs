//! How a stage presents itself: name, help, ports, options and metrics.

use indexmap::IndexMap;
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The name of the input of a stage that has one.
pub const IN: &str = "in";
/// The name of the output that a stage's bare name refers to.
pub const OUT: &str = "out";

/// What `taxiway stages` shows, and what the pipeline file is checked against.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Description {
    /// What `uses:` calls it.
    pub name: String,
    /// Help in Markdown. The first paragraph is the summary.
    #[serde(default)]
    pub help: String,
    /// The input ports.
    #[serde(default)]
    pub inputs: Vec<Port>,
    /// It takes any inputs, under names that the user chooses.
    #[serde(default)]
    pub any_inputs: bool,
    /// The output ports.
    pub outputs: Vec<String>,
    /// The JSON Schema of `with:`.
    #[serde(default)]
    pub options: Value,
    /// Each metric's name and meaning.
    #[serde(default)]
    pub metrics: IndexMap<String, String>,
}

/// An input port.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Port {
    /// Its key under `inputs:`.
    pub name: String,
    /// It may be left unconnected.
    #[serde(default)]
    pub optional: bool,
}

impl Description {
    /// A stage with the input [`IN`] and the output [`OUT`]. Its help and options come from
    /// `Options`.
    pub fn new<Options: JsonSchema>(name: &str) -> Self {
        // The schema becomes a part of the pipeline file's, so it has no `$ref` and no `$schema`.
        let mut settings = SchemaSettings::draft07();
        settings.inline_subschemas = true;
        settings.meta_schema = None;
        let options = settings.into_generator().into_root_schema_for::<Options>();
        Self::with_options(name, options)
    }

    fn with_options(name: &str, mut options: schemars::Schema) -> Self {
        // Schemars puts the type's doc comment under `description`, and its name under `title`.
        let help = match options.remove("description") {
            Some(Value::String(help)) => help,
            _ => String::new(),
        };
        options.remove("title");

        Self {
            name: name.to_owned(),
            help,
            inputs: vec![required_port(IN)],
            any_inputs: false,
            outputs: vec![OUT.to_owned()],
            options: options.to_value(),
            metrics: IndexMap::new(),
        }
    }

    /// Replaces the inputs with these required ones.
    pub fn inputs(mut self, names: &[&str]) -> Self {
        self.inputs = names.iter().map(|name| required_port(name)).collect();
        self
    }

    /// Adds an input that may be left unconnected.
    pub fn optional_input(mut self, name: &str) -> Self {
        self.inputs.push(Port {
            name: name.to_owned(),
            optional: true,
        });
        self
    }

    /// Takes any inputs. One that the user does not name is named after the output it comes from.
    pub fn any_inputs(mut self) -> Self {
        self.any_inputs = true;
        self.inputs(&[])
    }

    /// Replaces the outputs. Users write `stage.name` for each, or `stage` for [`OUT`].
    pub fn outputs(mut self, names: &[&str]) -> Self {
        self.outputs = names.iter().map(|&name| name.to_owned()).collect();
        self
    }

    /// Documents a metric.
    pub fn metric(mut self, name: &str, meaning: &str) -> Self {
        self.metrics.insert(name.to_owned(), meaning.to_owned());
        self
    }

    /// The first paragraph of the help, on one line.
    pub fn summary(&self) -> String {
        let first_paragraph = self.help.split("\n\n").next().unwrap_or_default();
        first_paragraph.replace('\n', " ")
    }
}

fn required_port(name: &str) -> Port {
    Port {
        name: name.to_owned(),
        optional: false,
    }
}
