//! The output of a command as the stream to pack. Unlike a pipe, it fails if the command does.

use std::ffi::OsStr;
use std::io::{self, Read};

use tercet_platform::process::Producer;
use tercet_platform::stdio::InterruptibleReader;

pub struct CommandOutput<'a> {
    line: &'a OsStr,
    /// It starts at the first read, when the places are known to take the set.
    running: Option<(InterruptibleReader, Producer)>,
    has_printed: bool,
    /// Why reading has failed, if the command is to blame.
    pub failure: Option<String>,
}

impl<'a> CommandOutput<'a> {
    pub fn new(line: &'a OsStr) -> Self {
        Self { line, running: None, has_printed: false, failure: None }
    }

    fn fail(&mut self, what: String) -> io::Result<usize> {
        self.failure =
            Some(format!("the command {what}, so no set was written; run it by itself to see why"));
        Err(io::ErrorKind::Other.into())
    }
}

impl Read for CommandOutput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (output, command) = match &mut self.running {
            Some(running) => running,
            None => match Producer::start(self.line) {
                Ok((command, output)) => {
                    self.running.insert((InterruptibleReader::new(output), command))
                }
                Err(cause) => return self.fail(format!("could not be started ({cause})")),
            },
        };
        let outcome = output.read(buffer);
        if matches!(outcome, Ok(1..)) {
            self.has_printed = true;
            return outcome;
        }
        match command.status()? {
            // What it has started may still hold its output open.
            Some(status) if !status.success() => self.fail(format!("failed ({status})")),
            _ if outcome.is_err() => outcome,
            None => Err(io::ErrorKind::Interrupted.into()),
            Some(_) if !self.has_printed => self.fail("printed nothing".into()),
            Some(_) => Ok(0),
        }
    }
}
