//! A stage's options: what its JSON Schema says, and checking a `with:` against it.

mod check;
mod schema;

pub(crate) use self::check::check;
pub use self::schema::{
    PathRole, alternatives, as_text, choices, expectation, path_options, types,
};
