//! `scheduler`, `executor` and `run --cluster`. Without the `cluster` feature each is a refusal.

#[cfg(not(feature = "cluster"))]
pub use self::absent::{executor, reach, scheduler};
#[cfg(feature = "cluster")]
pub use self::present::{executor, reach, scheduler};

#[cfg(feature = "cluster")]
mod present {
    use std::net::SocketAddr;

    use taxiway_cluster::{ExecutorEvent, SchedulerAddress};
    use taxiway_sdk::counted;

    use crate::cli::ExecutorArgs;
    use crate::error::{CommandError, CommandResult};
    use crate::output::text::seconds;
    use crate::output::{events, terminal};

    /// Checks that a cluster can take work, and gives its address as a run takes it.
    pub fn reach(url: &str) -> CommandResult<String> {
        let scheduler = SchedulerAddress::parse(url).map_err(CommandError::usage)?;
        taxiway_cluster::wait_for_executor(&scheduler.authority())?;
        Ok(scheduler.authority())
    }

    pub fn scheduler(listen: &str) -> CommandResult {
        let on_listening = |address| {
            terminal::note(&format!("The scheduler listens at df://{address}"));
        };
        Ok(taxiway_cluster::serve_scheduler(
            listening_address(listen)?,
            on_listening,
        )?)
    }

    pub fn executor(arguments: &ExecutorArgs) -> CommandResult {
        let url = arguments.scheduler.clone();
        let scheduler = SchedulerAddress::parse(&url).map_err(CommandError::usage)?;
        let address = listening_address(&arguments.listen)?;
        let budget = arguments.budget.or_default();
        let threads = counted(budget.threads as u64, "thread");

        let on_event = move |event: ExecutorEvent| match event {
            ExecutorEvent::Joining { name } => {
                terminal::note(&format!("Executor {name} joins {url} with {threads}"));
            }
            ExecutorEvent::RanTask {
                uses,
                seconds: time,
            } => {
                terminal::note(&format!("ran a task of `{uses}` in {}", seconds(time)));
            }
            ExecutorEvent::Engine(event) => events::print_message(event),
        };
        Ok(taxiway_cluster::serve_executor(
            &scheduler, address, budget, on_event,
        )?)
    }

    fn listening_address(listen: &str) -> CommandResult<SocketAddr> {
        let address = taxiway_cluster::listening_address(listen).map_err(CommandError::usage)?;
        if !address.ip().is_loopback() {
            terminal::warn(
                "this port has no authentication: whoever reaches it can read and write files as \
                 this user",
            );
        }
        Ok(address)
    }
}

#[cfg(not(feature = "cluster"))]
mod absent {
    use taxiway_sdk::Error;

    use crate::cli::ExecutorArgs;
    use crate::error::{CommandError, CommandResult};

    pub fn reach(_url: &str) -> CommandResult<String> {
        Err(no_cluster())
    }

    pub fn scheduler(_listen: &str) -> CommandResult {
        Err(no_cluster())
    }

    pub fn executor(_arguments: &ExecutorArgs) -> CommandResult {
        Err(no_cluster())
    }

    fn no_cluster() -> CommandError {
        let error = Error::new("this taxiway was built without the `cluster` feature");
        CommandError::usage(error.hint("build it with `--features cluster`"))
    }
}
