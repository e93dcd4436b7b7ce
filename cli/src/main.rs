//! The `runtask` binary.

mod admin;
mod approvals;
mod audit;
mod client;
mod demo;
mod gate;
mod plan_file;
mod receiver;
mod runs;
mod serve;
mod signal;
mod terminal;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Decides whether an infrastructure change may go ahead.
#[derive(Parser)]
#[command(name = "runtask", version, after_help = "Start with `runtask demo`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Gate a plan on a temporary server with three example run tasks
    Demo(demo::Args),
    /// Run the server
    Serve(serve::Args),
    /// Take a change through a stage. Exits 0 if it passed, 1 if it is blocked, 2 if that could not be told
    Gate(gate::Args),
    /// List, inspect and operate on runs
    Runs(runs::Args),
    /// List and decide the approvals that wait for you
    Approvals(approvals::Args),
    /// Export the audit trail
    Audit(audit::Args),
    /// Work on the database directly, as its operator
    Admin(admin::Args),
}

/// The exit code of every error, clap's among them. It must differ from 1, which means blocked.
const COULD_NOT_TELL: u8 = 2;

fn main() -> ExitCode {
    let command = Cli::parse().command;
    let outcome = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let outcome = runtime.block_on(run(command));
        // A name look-up that hangs must not keep the process.
        runtime.shutdown_background();
        outcome
    });
    outcome.unwrap_or_else(|error| {
        terminal::Out::Stderr.line(format_args!("error: {}", terminal::inert(&format!("{error:#}"))));
        ExitCode::from(COULD_NOT_TELL)
    })
}

async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Gate(args) => return gate::run(args).await,
        Command::Admin(args) => admin::run(args).await?,
        Command::Runs(args) => runs::run(args).await?,
        Command::Approvals(args) => approvals::run(args).await?,
        Command::Audit(args) => audit::run(args).await?,
        Command::Demo(args) => demo::run(args).await?,
        Command::Serve(args) => serve::run(args).await?,
    }
    Ok(ExitCode::SUCCESS)
}
