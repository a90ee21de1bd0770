//! The `tercet` command: arguments, progress, messages and exit status.

#![forbid(unsafe_code)]

use std::process::ExitCode;

use command_line::{Cli, Command};
use context::Context;
use outcome::Outcome;

mod all;
mod args;
mod choice;
mod command_line;
mod commands;
mod context;
mod hints;
mod json;
mod media;
mod open;
mod outcome;
mod passphrase;
mod progress;
mod reporter;
mod shell;
mod stdout;
mod words;

fn main() -> ExitCode {
    let cli = Cli::of_process();
    let context = Context::new(
        cli.invocation(std::env::args_os().skip(1).collect()),
        cli.verbosity(),
        cli.control(),
    );
    tercet_platform::process::raise_open_file_limit();
    let outcome = match cli.command {
        Command::Pack(args) => commands::pack::run(*args, &context),
        Command::Add(args) => commands::add::run(&args, &context),
        Command::Index(args) => commands::index::run(&args, &context),
        Command::Unpack(args) => commands::unpack::run(&args, &context),
        Command::List(args) => printed(commands::list::run(&args, &context)),
        Command::Mount(args) => commands::mount::run(&args, &context),
        Command::Info(args) => printed(commands::info::run(&args, &context)),
        Command::Verify(args) => commands::verify::run(&args, &context),
        Command::Repair(args) => commands::repair::run(&args, &context),
        Command::Repack(args) => commands::repack::run(&args, &context),
        Command::Remove(args) => commands::remove::run(&args, &context),
        Command::Copy(args) => commands::copy::run(&args, &context),
        Command::Table(args) => printed(commands::table::run(&args)),
        Command::Analyze(args) => printed(commands::analyze::run(&args, &context)),
        Command::Split(args) => commands::split::split(&args, &context),
        Command::Join(args) => commands::split::join(&args, &context),
        Command::Completions { shell } => printed(commands::manual::completions(shell)),
        Command::Man => printed(commands::manual::man_page()),
    };
    context.conclude(outcome)
}

/// For a command whose whole work is its output.
fn printed(outcome: Outcome) -> Outcome {
    let status = outcome?;
    stdout::confirm_written()?;
    Ok(status)
}
