//! `convert`: a saved model as SQL or ONNX.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use taxiway_sdk::{Error, Result};
use taxiway_system::resolved;

use super::files::{read_model, save};
use crate::cli::{ConvertArgs, Dialect, Target, Unseen};
use crate::error::{CommandError, CommandResult};

pub fn convert(arguments: &ConvertArgs) -> CommandResult {
    let model = read_model(&arguments.model)?.with_unseen(match arguments.unseen {
        Unseen::Average => taxiway_model::Unseen::Average,
        Unseen::Reference => taxiway_model::Unseen::Reference,
        Unseen::Null => taxiway_model::Unseen::Null,
        Unseen::Fail => taxiway_model::Unseen::Fail,
    });
    let bytes = match arguments.to {
        Target::Sql => as_sql(&model, arguments.dialect)?,
        Target::Onnx => model.to_onnx()?,
    };

    if let Some(file) = &arguments.output {
        if resolved(file) == resolved(Path::new(&arguments.model)) {
            return Err(needs_other_file("the output would overwrite the model"));
        }
        return Ok(save(file, &bytes)?);
    }
    let mut stdout = io::stdout();
    if arguments.to == Target::Onnx && stdout.is_terminal() {
        return Err(needs_other_file(
            "ONNX is binary, and would garble the terminal",
        ));
    }
    stdout.write_all(&bytes)?;
    Ok(stdout.flush()?)
}

fn as_sql(model: &taxiway_model::Model, dialect: Dialect) -> Result<Vec<u8>> {
    let sql = model.to_sql(match dialect {
        Dialect::Standard => taxiway_model::Dialect::Standard,
        Dialect::Sqlserver => taxiway_model::Dialect::SqlServer,
    })?;
    Ok(format!("{}\n", sql.trim_end()).into_bytes())
}

fn needs_other_file(message: &str) -> CommandError {
    CommandError::usage(Error::new(message).hint("name another file with -o"))
}
