//! What a command says to the user: summaries on standard output, all else on standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use tercet_archive::{Control, Observer};

use crate::outcome::Failure;
use crate::reporter::{Reporter, Verbosity};
use crate::words;

pub struct Terminal {
    pub control: Control,
    pub quiet: bool,
    reporter: Arc<Reporter>,
    started: Instant,
}

impl Terminal {
    pub fn new(verbosity: Verbosity, threads: Option<NonZeroUsize>) -> Self {
        let reporter = Arc::new(Reporter::new(verbosity));
        let mut control = Control::default();
        control.threads = threads;
        control.observer = Some(reporter.clone());
        Self { control, quiet: verbosity == Verbosity::Quiet, reporter, started: Instant::now() }
    }

    /// For commands that have something to clean up. A repeated Ctrl-C ends the process at once.
    pub fn cancel_on_signals(&self) -> Result<(), Failure> {
        static IS_WATCHING: AtomicBool = AtomicBool::new(false);
        if IS_WATCHING.swap(true, Ordering::Relaxed) {
            return Ok(());
        }
        let (cancel, reporter) = (Arc::clone(&self.control.cancel), Arc::clone(&self.reporter));
        let stop = move || {
            reporter.acknowledge_stop();
            cancel.store(true, Ordering::Relaxed);
        };
        tercet_platform::process::on_stop_request(stop)
            .map_err(|cause| Failure::Failed(format!("cannot watch for Ctrl-C: {cause}")))
    }

    pub fn warn(&self, message: impl Display) {
        self.reporter.warn(message);
    }

    /// How many stages the command will go through, for "step 1 of 2".
    pub fn expect_steps(&self, steps: usize) {
        self.reporter.expect_steps(steps);
    }

    /// The length of a stream, for the percentage.
    pub fn expect_bytes(&self, bytes: u64) {
        self.reporter.total(bytes);
    }

    /// The time since the command began, such as "1.2 s".
    pub fn elapsed(&self) -> String {
        words::duration(self.started.elapsed())
    }

    /// Clears the progress display. Call it before a prompt or a closing warning.
    pub fn end_progress(&self) {
        self.reporter.end_progress();
    }

    /// For a command that writes its own text to the terminal while it works.
    pub fn hide_progress(&self) {
        self.reporter.hide_progress();
    }

    /// Prints a report. The command has its own exit status, which a failure here must not change.
    pub fn report(&self, text: &str) {
        self.end_progress();
        if let Err(cause) = io::stdout().write_all(text.as_bytes())
            && cause.kind() != io::ErrorKind::BrokenPipe
        {
            self.warn(format_args!("cannot write to standard output: {cause}"));
        }
    }

    /// Prints a report unless `--quiet` was given.
    pub fn summarise(&self, text: &str) {
        if !self.quiet {
            self.report(text);
        }
    }
}
