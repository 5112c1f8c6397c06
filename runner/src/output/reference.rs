//! A stage's help, from its own description: for the terminal, and as the Markdown reference.

use std::ptr;

use serde_json::Value;
use taxiway_pipeline::options::{alternatives, as_text, choices, expectation};
use taxiway_sdk::{Description, OUT};

use super::text::on_one_line;

/// A schema may refer to itself, so nested options are listed only to this depth.
const DEEPEST: usize = 4;
/// An option's help is wrapped to fit 100 columns after its indent.
const HELP_WIDTH: usize = 90;

struct OptionHelp {
    /// With the options above it, as in `columns.NAME.type`.
    name: String,
    takes: String,
    is_required: bool,
    /// In backquotes.
    default: Option<String>,
    about: String,
}

pub fn help(stage: &Description, provenance: &str) -> String {
    let is_prose = |line: &&str| !line.starts_with("```");
    let prose: Vec<&str> = stage.help.lines().filter(is_prose).collect();
    let mut text = format!("{} ({provenance})\n\n{}\n\n", stage.name, prose.join("\n"));
    text += &format!("{}\n\nOptions\n", ports(stage));

    for option in options_of(stage) {
        text += &format!("  {}: {}", option.name, option.takes);
        if option.is_required {
            text += " (required)";
        } else if let Some(default) = &option.default {
            text += &format!(" (default {default})");
        }
        text += &format!("\n{}", wrapped(&option.about));
    }

    if !stage.metrics.is_empty() {
        text += "\nMetrics\n";
    }
    for (name, meaning) in &stage.metrics {
        text += &format!("  {name}: {meaning}\n");
    }
    text
}

pub fn markdown(stages: &[&Description]) -> String {
    let mut text = String::from(
        "# Stage reference\n\n\
         `taxiway stages --markdown` writes this page from the stages' own descriptions.\n\n\
         | Stage | What it does |\n|---|---|\n",
    );
    for stage in stages {
        let name = &stage.name;
        text += &format!("| [`{name}`](#{name}) | {} |\n", cell(&stage.summary()));
    }
    for stage in stages {
        text += &markdown_section(stage);
    }
    text
}

fn markdown_section(stage: &Description) -> String {
    let mut text = format!(
        "\n## {}\n\n{}\n\n{}\n\n",
        stage.name,
        stage.help,
        ports(stage)
    );
    text += "| Option | Takes | Default | Meaning |\n|---|---|---|---|\n";
    for option in options_of(stage) {
        let default = match option.is_required {
            true => "required".to_owned(),
            false => cell(&option.default.unwrap_or_default()),
        };
        let takes = cell(&option.takes);
        let about = cell(&option.about);
        text += &format!("| `{}` | {takes} | {default} | {about} |\n", option.name);
    }

    if !stage.metrics.is_empty() {
        text += "\n| Metric | Meaning |\n|---|---|\n";
    }
    for (name, meaning) in &stage.metrics {
        text += &format!("| `{name}` | {} |\n", cell(meaning));
    }
    text
}

fn cell(text: &str) -> String {
    text.replace('|', "\\|")
}

fn wrapped(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < HELP_WIDTH => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.iter().map(|line| format!("      {line}\n")).collect()
}

fn ports(stage: &Description) -> String {
    let mut inputs = Vec::new();
    for port in &stage.inputs {
        let remark = if port.optional { " (optional)" } else { "" };
        inputs.push(format!("`{}`{remark}", port.name));
    }
    let inputs = match inputs.len() {
        _ if stage.any_inputs => "any".to_owned(),
        0 => "none".to_owned(),
        1 => "one".to_owned(),
        _ => inputs.join(", "),
    };

    let output = |port: &String| match port.as_str() {
        OUT => "`STAGE`".to_owned(),
        _ => format!("`STAGE.{port}`"),
    };
    let outputs: Vec<String> = stage.outputs.iter().map(output).collect();
    format!("Inputs: {inputs}. Outputs: {}.", outputs.join(", "))
}

fn options_of(stage: &Description) -> Vec<OptionHelp> {
    let mut found = Vec::new();
    add_options(&stage.options, &stage.options, "", &mut found);
    found
}

/// Adds the options of a map's schema, each followed by those nested in it.
fn add_options(map: &Value, root: &Value, prefix: &str, found: &mut Vec<OptionHelp>) {
    let required = map["required"].as_array().map_or(&[][..], Vec::as_slice);
    for (key, schema) in map["properties"].as_object().into_iter().flatten() {
        let name = format!("{prefix}{key}");
        found.push(OptionHelp {
            name: name.clone(),
            takes: expectation(schema, root),
            is_required: required.iter().any(|name| name == key),
            default: shown_default(&schema["default"]),
            about: about(schema, root),
        });

        if prefix.matches('.').count() >= DEEPEST {
            continue;
        }
        for one in alternatives(schema, root) {
            add_options(one, root, &format!("{name}."), found);
            // A map whose keys are the user's own, such as the names of columns.
            for inner in alternatives(&one["additionalProperties"], root) {
                add_options(inner, root, &format!("{name}.NAME."), found);
            }
        }
    }
}

/// A default that is empty goes without saying.
fn shown_default(default: &Value) -> Option<String> {
    match default {
        Value::Null => None,
        Value::Array(items) if items.is_empty() => None,
        Value::Object(entries) if entries.is_empty() => None,
        _ => Some(format!("`{}`", as_text(default))),
    }
}

/// An option's own description, and then that of each of its choices.
fn about(schema: &Value, root: &Value) -> String {
    let mut about = on_one_line(schema["description"].as_str().unwrap_or_default());
    for one in alternatives(schema, root) {
        if let Some(description) = one["description"].as_str()
            && let Some([choice, ..]) = choices(one)
            && !ptr::eq(one, schema)
        {
            about += &format!(" `{}`: {}", as_text(choice), on_one_line(description));
        }
    }
    about
}
