//! The one place that turns how a command ended into an exit status.

use std::ffi::OsStr;
use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::builder::styling::{AnsiColor, Style};
use tercet_archive::ErrorKind;
use tercet_text::show;

use crate::hints::with_hints;
use crate::shell::Invocation;
use crate::words::old_set;

const ERROR: Style = AnsiColor::Red.on_default().bold();

/// A command ran to its end, and has said what there is to say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Done = 0,
    Failed = 1,
    NeedsAttention = 3,
}

impl Status {
    pub fn word(self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::Failed => "failed",
            Self::NeedsAttention => "needs attention",
        }
    }
}

#[derive(Debug)]
pub enum Failure {
    Failed(String),
    Usage(String),
    ClosedPipe,
    /// Ctrl-C at a prompt.
    Interrupted,
    /// It is worded at the end, with its hints.
    Library(tercet_archive::Error),
}

pub type Outcome = Result<Status, Failure>;

impl Failure {
    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    /// Without the hints that depend on how the command was typed.
    pub fn message(&self) -> String {
        match self {
            Self::Failed(message) | Self::Usage(message) => message.clone(),
            Self::ClosedPipe | Self::Interrupted => "interrupted".into(),
            Self::Library(error) => error.to_string(),
        }
    }

    /// Prints it as an error, after `prefix`.
    pub fn print(&self, run: &Invocation, prefix: &str) {
        let mut message = self.message();
        if let Self::Library(error) = self {
            message = with_hints(run, message, error.advice());
            if let Some(old) = error.partial_report() {
                message += &format!("\nhint: --force would delete {}", old_set(old));
            }
        }
        let _ = writeln!(anstream::stderr(), "{ERROR}error:{ERROR:#} {prefix}{message}");
    }

    /// For a command that writes to `places`: after Ctrl-C, `state` says how they were left.
    pub fn while_writing(
        error: tercet_archive::Error,
        state: &str,
        places: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Self {
        if error.kind() != ErrorKind::Cancelled {
            return error.into();
        }
        let places: Vec<String> = places.into_iter().map(show).collect();
        Self::Failed(format!("{error}; {state} {}", places.join(", ")))
    }
}

impl From<tercet_archive::Error> for Failure {
    fn from(error: tercet_archive::Error) -> Self {
        if error.kind() == ErrorKind::BrokenPipe { Self::ClosedPipe } else { Self::Library(error) }
    }
}

/// Any other input or output has an error of its own, with a name in it.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::Failed(format!("cannot write to standard output: {error}")),
        }
    }
}

pub fn exit_code(outcome: Outcome, run: &Invocation) -> ExitCode {
    let failure = match outcome {
        Ok(status) => return ExitCode::from(status as u8),
        Err(Failure::ClosedPipe) => tercet_platform::process::exit_on_broken_pipe(),
        Err(failure) => failure,
    };
    failure.print(run, "");
    ExitCode::from(match failure {
        Failure::Usage(_) => 2,
        Failure::Library(error) if error.kind() == ErrorKind::Usage => 2,
        _ => 1,
    })
}
