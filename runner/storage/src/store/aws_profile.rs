//! A profile in `~/.aws/credentials` and `~/.aws/config`.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::{env, fs};

use taxiway_sdk::{Error, Result};
use taxiway_system::OnFile;

use super::variables::Variables;

/// Settings by name. One that is nested in another is named like `s3.endpoint_url`.
pub type Section = HashMap<String, String>;

pub struct Profile {
    pub name: String,
    /// Its section in the credentials file, and then that in the config file.
    pub sections: Vec<Section>,
    /// The `[services NAME]` section that it refers to.
    pub services: Section,
    /// Whether a variable names it, and neither file has it.
    pub is_missing: bool,
}

impl Profile {
    /// The profile that the variables choose.
    pub fn read(variables: &Variables) -> Result<Self> {
        let credentials = read_file(variables, "AWS_SHARED_CREDENTIALS_FILE", "credentials")?;
        let config = read_file(variables, "AWS_CONFIG_FILE", "config")?;
        Ok(Self::choose(variables, &credentials, &config))
    }

    /// `credentials` and `config` are the texts of the two files.
    pub fn choose(variables: &Variables, credentials: &str, config: &str) -> Self {
        let chosen = variables.get("AWS_PROFILE");
        let chosen = chosen.or(variables.get("AWS_DEFAULT_PROFILE"));
        let name = chosen.unwrap_or("default");

        let mut config = parse(config);
        let mut sections = Vec::new();
        sections.extend(parse(credentials).remove(name));
        sections.extend(config.remove(&format!("profile {name}")));
        if name == "default" {
            sections.extend(config.remove(name));
        }

        let mut profile = Self {
            name: name.to_owned(),
            is_missing: sections.is_empty() && name != "default",
            sections,
            services: Section::new(),
        };
        if let Some(services) = profile.get("services") {
            let section = config.remove(&format!("services {services}"));
            profile.services = section.unwrap_or_default();
        }
        profile
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        let value = self.sections.iter().find_map(|section| section.get(name));
        value.map(String::as_str)
    }

    /// An error about this profile. `fact` completes "the AWS profile ...".
    pub fn error(&self, fact: &str) -> Error {
        Error::new(format!("the AWS profile `{}` {fact}", self.name))
    }
}

/// A file that does not exist is empty.
fn read_file(variables: &Variables, variable: &str, name: &str) -> Result<String> {
    let usual = format!("~/.aws/{name}");
    let written = variables.get(variable).unwrap_or(&usual);
    let path = match (written.strip_prefix("~/"), env::home_dir()) {
        (Some(below_home), Some(home)) => home.join(below_home),
        _ => PathBuf::from(written),
    };
    match fs::read(&path) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(String::new()),
        // A service often runs with a home folder that is not its own.
        Err(_) if variables.get(variable).is_none() => Ok(String::new()),
        Err(error) => Err(error).cannot("read", &path),
    }
}

/// The sections of a file, by title. The INI crates do not know its nesting by indentation.
fn parse(text: &str) -> HashMap<String, Section> {
    let mut sections: HashMap<String, Section> = HashMap::new();
    let mut title = String::new();
    // The last setting without a value, and its indentation.
    let mut parent: Option<(String, usize)> = None;

    for line in text.trim_start_matches('\u{feff}').lines() {
        let indentation = line.len() - line.trim_start().len();
        let line = without_comment(line).trim();
        if let Some(bracketed) = line.strip_prefix('[') {
            title = section_title(bracketed);
            sections.entry(title.clone()).or_default();
            parent = None;
            continue;
        }
        let Some((name, value)) = line.split_once(['=', ':']) else {
            continue;
        };
        let name = name.trim().to_lowercase();
        let value = value.trim();

        parent = parent.filter(|(_, outer)| indentation > *outer);
        let name = match &parent {
            Some((outer_name, _)) => format!("{outer_name}.{name}"),
            None => name,
        };
        if !value.is_empty() {
            let section = sections.entry(title.clone()).or_default();
            section.insert(name, value.to_owned());
        } else if parent.is_none() {
            parent = Some((name, indentation));
        }
    }
    sections
}

/// `profile  "a b"]` gives `profile a b`.
fn section_title(bracketed: &str) -> String {
    let title = bracketed.split(']').next().unwrap_or_default();
    let title = title.replace(['"', '\''], "");
    title.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn without_comment(line: &str) -> &str {
    for (position, _) in line.match_indices(['#', ';']) {
        let before = &line[..position];
        if before.is_empty() || before.ends_with(char::is_whitespace) {
            return before;
        }
    }
    line
}
