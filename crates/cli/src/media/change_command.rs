//! Changes media by running the user's shell command.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitStatus;

use tercet_archive::{Insertion, MediaChanger, MediumRequest, MediumUse};

use crate::terminal::Terminal;

pub struct ChangeCommand<'a> {
    pub line: OsString,
    pub terminal: &'a Terminal,
}

impl ChangeCommand<'_> {
    /// Values go in the environment, so that no name is ever read as shell code.
    fn run(&self, event: &str, request: &MediumRequest) -> io::Result<ExitStatus> {
        self.terminal.end_progress();
        let volume = request.volume.map(|volume| volume.to_string());
        tercet_platform::process::shell_command(&self.line)
            .env("TERCET_EVENT", event)
            .env("TERCET_PLACE", &request.place)
            .env("TERCET_MEDIUM", request.number.to_string())
            .env("TERCET_PIECE", request.piece.as_deref().unwrap_or_default())
            .env("TERCET_VOLUME", volume.unwrap_or_default())
            .env("TERCET_LABEL", request.label.as_deref().unwrap_or_default())
            // Standard output may be carrying a restored stream, or JSON.
            .stdout(io::stderr())
            .status()
    }
}

fn failure(status: ExitStatus) -> io::Error {
    io::Error::other(format!("the change command failed ({status})"))
}

impl MediaChanger for ChangeCommand<'_> {
    fn insert(&self, request: &MediumRequest) -> io::Result<Insertion> {
        match self.run("insert", request)? {
            status if status.success() => Ok(Insertion::Inserted),
            status if status.code().is_some() && request.purpose == MediumUse::Read => {
                Ok(Insertion::NoMoreMedia)
            }
            status => Err(failure(status)),
        }
    }

    fn eject(&self, request: &MediumRequest) -> io::Result<()> {
        let status = self.run("eject", request)?;
        if status.success() { Ok(()) } else { Err(failure(status)) }
    }

    fn report(&self, line: &str) {
        if !self.terminal.quiet {
            self.terminal.end_progress();
            // With standard error gone, the work can still go on.
            let _ = writeln!(io::stderr(), "{line}");
        }
    }
}
