//! Files that the user names on the command line.

use std::fs;
use std::path::Path;

use taxiway_model::Model;
use taxiway_sdk::{Error, Result};
use taxiway_storage::Reader;
use taxiway_system::{OnFile, resolved, write_aside};

use crate::error::{CommandError, CommandResult};

/// Far more than any model that could be fitted. A larger file is a slip for the data.
const LARGEST_MODEL: u64 = 1 << 30;

/// `path` may also be an address in object storage or on the web.
pub fn read_model(path: &str) -> CommandResult<Model> {
    let here = Path::new(".");
    let files = taxiway_storage::find(path, here, None, None).map_err(CommandError::usage)?;
    let file = match &files[..] {
        [only] if only.bytes <= LARGEST_MODEL => only,
        _ => {
            let error = Error::new(format!("{path} is not a model file"))
                .hint("name the JSON file that a logit stage wrote");
            return Err(CommandError::usage(error));
        }
    };
    let mut bytes = vec![0; file.bytes as usize];
    Reader::open(file, here, None)?.read_at(0, &mut bytes)?;
    Ok(Model::from_json(&bytes).map_err(|error| error.context(path))?)
}

/// Replaces a file in one step. Something that is no file, such as /dev/stdout, is written to as it
/// is.
pub fn save(file: &Path, bytes: &[u8]) -> Result<()> {
    if file.exists() && !file.is_file() {
        return fs::write(file, bytes).cannot("write", file);
    }
    write_aside(&resolved(file), bytes)
}
