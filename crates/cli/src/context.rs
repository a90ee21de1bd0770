//! What every command gets: how it was typed, and where its summaries and warnings go.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::process::ExitCode;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use tercet_archive::{Control, Observer};

use crate::outcome::{Failure, Outcome, exit_code};
use crate::reporter::{Reporter, Verbosity};
use crate::shell::Invocation;
use crate::stdout;
use crate::words;

pub struct Context {
    pub run: Arc<Invocation>,
    pub control: Control,
    pub quiet: bool,
    reporter: Arc<Reporter>,
    started: Instant,
    lost_report: OnceLock<io::Error>,
    watches_signals: Cell<bool>,
}

impl Context {
    pub fn new(run: Invocation, verbosity: Verbosity, threads: Option<NonZeroUsize>) -> Self {
        let run = Arc::new(run);
        let mut control = Control::default();
        let reporter =
            Arc::new(Reporter::new(Arc::clone(&run), verbosity, Arc::clone(&control.cancel)));
        control.threads = threads;
        control.observer = Some(reporter.clone());
        let quiet = verbosity == Verbosity::Quiet;
        Self {
            run,
            control,
            quiet,
            reporter,
            started: Instant::now(),
            lost_report: OnceLock::new(),
            watches_signals: Cell::new(false),
        }
    }

    /// For commands that have something to clean up. A repeated Ctrl-C ends the process at once.
    pub fn cancel_on_signals(&self) -> Result<(), Failure> {
        if self.watches_signals.replace(true) {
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

    /// Prints what was asked for. If that fails, the command goes on, and fails at its end.
    pub fn report(&self, text: &str) {
        if let Err(cause) = self.print(text).and_then(|()| stdout::confirm_written()) {
            self.lost_report.get_or_init(|| cause);
        }
    }

    /// Says what was done, unless `--quiet` was given. The work counts even if this is lost.
    pub fn summarise(&self, text: &str) {
        if !self.quiet
            && let Err(cause) = self.print(text)
            && let Failure::Failed(message) = cause.into()
        {
            self.warn(message);
        }
    }

    fn print(&self, text: &str) -> io::Result<()> {
        self.end_progress();
        io::stdout().write_all(text.as_bytes())
    }

    /// The exit status, given the command's own `outcome`. A reader that stopped early is no failure.
    pub fn conclude(mut self, outcome: Outcome) -> ExitCode {
        self.end_progress();
        let outcome = match self.lost_report.take().map(Failure::from) {
            Some(Failure::Failed(message)) if outcome.is_ok() => Err(Failure::Failed(message)),
            Some(Failure::Failed(message)) => outcome.inspect_err(|_| self.warn(message)),
            _ => outcome,
        };
        exit_code(outcome, &self.run)
    }
}
