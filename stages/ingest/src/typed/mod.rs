//! Files whose columns have types already: Parquet and Arrow.

pub mod convert;
mod parquet_file;
mod parquet_footer;
pub mod table;
mod thrift;
