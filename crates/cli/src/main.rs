//! The `tercet` command: arguments, progress, messages and exit status.

#![forbid(unsafe_code)]

mod advice;
mod answer;
mod args;
mod command_line;
mod commands;
mod json;
mod media;
mod misplaced_paths;
mod open;
mod outcome;
mod passphrase;
mod progress;
mod reporter;
mod shell;
mod size;
mod stdout;
mod terminal;
mod words;

use std::process::ExitCode;

use clap::Parser;

use command_line::{Cli, Command};
use outcome::Outcome;
use terminal::Terminal;

fn main() -> ExitCode {
    let cli = Cli::parse();
    let terminal = Terminal::new(cli.verbosity(), cli.threads);
    tercet_platform::process::raise_open_file_limit();
    let outcome = match cli.command {
        Command::Pack(args) => commands::pack::run::run(*args, &terminal),
        Command::Unpack(args) => commands::unpack::run::run(&args, &terminal),
        Command::List(args) => printed(commands::list::run(&args, &terminal)),
        Command::Mount(args) => commands::mount::run(&args, &terminal),
        Command::Info(args) => printed(commands::info::run(&args, &terminal)),
        Command::Verify(args) => commands::verify::run::run(&args, &terminal),
        Command::Repair(args) => commands::repair::run::run(&args, &terminal),
        Command::Repack(args) => commands::repack::run::run(&args, &terminal),
        Command::Copy(args) => commands::copy::run(&args, &terminal),
        Command::Table(args) => printed(commands::table::run(&args)),
        Command::Analyze(args) => printed(commands::analyze::run::run(&args, &terminal)),
        Command::Completions { shell } => printed(commands::manual::completions(shell)),
        Command::Man => printed(commands::manual::man_page()),
    };
    outcome::exit_code(terminal.conclude(outcome))
}

/// For a command whose whole work is its output.
fn printed(outcome: Outcome) -> Outcome {
    let status = outcome?;
    stdout::confirm_written()?;
    Ok(status)
}
