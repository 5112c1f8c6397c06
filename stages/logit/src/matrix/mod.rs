//! Dense symmetric matrices: the `tile` product that all heavy arithmetic goes through, the
//! `triangle` that holds a matrix, and its `cholesky` factorisation.

pub mod cholesky;
pub mod tile;
pub mod triangle;
