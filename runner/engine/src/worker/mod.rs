//! Workers: child processes that load stage libraries, so that a crash is one failed stage.
//!
//! The runner's end is `process`, and `inspector` for describing and planning. The child's end is
//! `serve`: it lends a stage its `services`, and computes the stage's tasks in a `pool`. The two
//! ends speak `protocol` over the child's standard input and output.

mod inspector;
mod link;
mod load;
mod pool;
mod process;
mod protocol;
mod serve;
mod services;

pub use self::inspector::Inspector;
pub use self::pool::TaskRunner;
pub use self::process::{Worker, Workers};
pub use self::protocol::{StageContext, StageOrder, TaskOrder};
pub use self::serve::{start, start_with_cluster};
