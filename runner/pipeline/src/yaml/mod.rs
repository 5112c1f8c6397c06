//! YAML as a tree in which every value knows its place in the file.
//!
//! yaml_serde parses (`syntax`) a copy of the text (`dialect`), and `explain` words its errors. It
//! gives no positions, so `cursor` follows its result through the text, and `tree` builds nodes from
//! the two. Aliases are expanded there too, within `limits`.

mod cursor;
mod dialect;
mod explain;
mod limits;
mod node;
mod syntax;
#[cfg(test)]
mod tests;
mod tree;

pub use self::dialect::with_plain_line_ends;
pub use self::limits::{Allowance, MOST_BYTES, check_depth};
pub use self::node::{Content, Entry, Node};
pub use self::tree::parse;
