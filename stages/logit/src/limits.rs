//! The limits on a model's size, which the formula, the encoder and the design each meet in turn.

use taxiway_sdk::{Error, grouped};

/// The model file names each one, and `predict` reads that file whole.
pub const MAX_COEFFICIENTS: usize = 500_000;
/// The coefficients outside the terms of the large factor. Solving takes time in the cube of this.
/// It also lets a position among them fit 16 bits.
pub const MAX_SHARED: usize = 20_000;
/// Each term has a coefficient.
pub const MAX_TERMS: usize = MAX_SHARED;

pub const TOO_LARGE_HINT: &str =
    "leave identifiers out of the formula, and merge rare levels in a sql stage";

pub fn too_many_levels(name: &str) -> Error {
    let limit = grouped(MAX_COEFFICIENTS as u64);
    let message = format!(
        "the factor `{name}` has more than {limit} levels, and a model has at most {limit} \
         coefficients"
    );
    Error::new(message).hint(TOO_LARGE_HINT).at("formula")
}

pub fn mebibytes(bytes: u64) -> String {
    format!("{} MiB", grouped(bytes.div_ceil(1 << 20)))
}
