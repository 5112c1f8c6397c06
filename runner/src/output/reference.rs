//! A stage's help, from its own description: for the terminal, and as the Markdown reference.

use serde_json::Value;
use taxiway_sdk::{Description, OUT};

use crate::pipeline::options::{alternatives, choices, expectation, plain};

struct Setting {
    name: String,
    takes: String,
    default: String,
    about: String,
}

fn one_line(text: &Value) -> String {
    text.as_str()
        .unwrap_or_default()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

/// The options of an object, each followed by those nested in it.
fn settings(object: &Value, root: &Value, prefix: &str, found: &mut Vec<Setting>) {
    for (key, schema) in object["properties"].as_object().into_iter().flatten() {
        let required = object["required"]
            .as_array()
            .is_some_and(|required| required.contains(&key.as_str().into()));
        let default = match &schema["default"] {
            _ if required => "required".to_owned(),
            Value::Null => String::new(),
            default if matches!(default.to_string().as_str(), "[]" | "{}") => String::new(),
            default => format!("`{}`", plain(default)),
        };
        let mut about = one_line(&schema["description"]);
        for one in alternatives(schema, root)
            .into_iter()
            .filter(|one| !std::ptr::eq(*one, schema) && one["description"].is_string())
        {
            about.extend(
                choices(one).and_then(<[_]>::first).map(|choice| {
                    format!(" `{}`: {}", plain(choice), one_line(&one["description"]))
                }),
            );
        }
        let name = format!("{prefix}{key}");
        found.push(Setting {
            name: name.clone(),
            takes: expectation(schema, root),
            default,
            about,
        });
        for one in alternatives(schema, root)
            .into_iter()
            .filter(|_| prefix.matches('.').count() < 4)
        {
            settings(one, root, &format!("{name}."), found);
            for inner in alternatives(&one["additionalProperties"], root) {
                settings(inner, root, &format!("{name}.NAME."), found);
            }
        }
    }
}

fn settings_of(stage: &Description) -> Vec<Setting> {
    let mut found = Vec::new();
    settings(&stage.options, &stage.options, "", &mut found);
    found
}

fn ports(stage: &Description) -> String {
    let inputs = match stage.inputs.as_slice() {
        _ if stage.any_inputs => "any".to_owned(),
        [] => "none".to_owned(),
        [_] => "one".to_owned(),
        ports => ports
            .iter()
            .map(|port| {
                format!(
                    "`{}`{}",
                    port.name,
                    if port.optional { " (optional)" } else { "" }
                )
            })
            .collect::<Vec<_>>()
            .join(", "),
    };
    let outputs: Vec<String> = stage
        .outputs
        .iter()
        .map(|port| {
            if port == OUT {
                "`STAGE`".to_owned()
            } else {
                format!("`STAGE.{port}`")
            }
        })
        .collect();
    format!("Inputs: {inputs}. Outputs: {}.", outputs.join(", "))
}

pub fn help(stage: &Description, provenance: &str) -> String {
    let prose: Vec<&str> = stage
        .help
        .lines()
        .filter(|line| !line.starts_with("```"))
        .collect();
    let mut text = format!(
        "{} ({provenance})\n\n{}\n\n{}\n\nOptions\n",
        stage.name,
        prose.join("\n"),
        ports(stage)
    );
    for Setting {
        name,
        takes,
        default,
        about,
    } in settings_of(stage)
    {
        let default = match default.as_str() {
            "" => default,
            "required" => " (required)".to_owned(),
            _ => format!(" (default {default})"),
        };
        text += &format!("  {name}: {takes}{default}\n{}", wrapped(&about));
    }
    if !stage.metrics.is_empty() {
        text += "\nMetrics\n";
        text.extend(
            stage
                .metrics
                .iter()
                .map(|(name, meaning)| format!("  {name}: {meaning}\n")),
        );
    }
    text
}

fn wrapped(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < 90 => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.iter().map(|line| format!("      {line}\n")).collect()
}

pub fn markdown<'a>(stages: impl Iterator<Item = &'a Description> + Clone) -> String {
    let cell = |text: &str| text.replace('|', "\\|");
    let mut text = String::from(
        "# Stage reference\n\n`taxiway stages --markdown` writes this page from the stages' own descriptions.\n\n| Stage | What it does |\n|---|---|\n",
    );
    text.extend(stages.clone().map(|stage| {
        format!(
            "| [`{0}`](#{0}) | {1} |\n",
            stage.name,
            cell(&stage.summary())
        )
    }));
    for stage in stages {
        text += &format!(
            "\n## {}\n\n{}\n\n{}\n\n| Option | Takes | Default | Meaning |\n|---|---|---|---|\n",
            stage.name,
            stage.help,
            ports(stage)
        );
        for Setting {
            name,
            takes,
            default,
            about,
        } in settings_of(stage)
        {
            text += &format!(
                "| `{name}` | {} | {} | {} |\n",
                cell(&takes),
                cell(&default),
                cell(&about)
            );
        }
        if !stage.metrics.is_empty() {
            text += "\n| Metric | Meaning |\n|---|---|\n";
            text.extend(
                stage
                    .metrics
                    .iter()
                    .map(|(name, meaning)| format!("| `{name}` | {} |\n", cell(meaning))),
            );
        }
    }
    text
}
