//! What every command gets: how it was typed, and where its summaries and warnings go.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::Value;
use tercet_archive::{Control, Observer, Passphrase, Selection, SurveyedSet};

use crate::json;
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
    shared: Rc<Shared>,
    /// With `--all` or in a series, the set whose turn it is.
    member: Option<SurveyedSet>,
    /// Selects the one set, once a search has shown that no series is meant.
    resumed: RefCell<Option<Selection>>,
    has_reported: Cell<bool>,
    /// Its cells in the closing table.
    result: RefCell<Vec<String>>,
}

/// What lasts from one set to the next.
#[derive(Default)]
struct Shared {
    lost_report: Cell<Option<io::Error>>,
    watches_signals: Cell<bool>,
    /// Those that were typed or given, the latest first.
    passphrases: RefCell<Vec<Passphrase>>,
    layout_warnings: Arc<Mutex<HashSet<String>>>,
}

impl Context {
    pub fn new(run: Invocation, verbosity: Verbosity, control: Control) -> Self {
        Self::with_control(run, verbosity, control, Rc::default())
    }

    fn with_control(
        run: Invocation,
        verbosity: Verbosity,
        mut control: Control,
        shared: Rc<Shared>,
    ) -> Self {
        let run = Arc::new(run);
        let reporter = Arc::new(Reporter::new(
            Arc::clone(&run),
            verbosity,
            Arc::clone(&control.cancel),
            Arc::clone(&shared.layout_warnings),
        ));
        control.observer = Some(reporter.clone());
        Self {
            run,
            control,
            quiet: verbosity == Verbosity::Quiet,
            reporter,
            started: Instant::now(),
            shared,
            member: None,
            resumed: RefCell::default(),
            has_reported: Cell::new(false),
            result: RefCell::default(),
        }
    }

    /// The context for one of many sets. Its hints are for that set alone.
    pub fn for_set(&self, set: &SurveyedSet) -> Self {
        let (run, shared) = (self.run.for_set(set), Rc::clone(&self.shared));
        let context =
            Self::with_control(run, self.reporter.verbosity, self.control.clone(), shared);
        Self { member: Some(set.clone()), ..context }
    }

    pub fn is_verbose(&self) -> bool {
        self.reporter.verbosity == Verbosity::Verbose
    }

    pub fn member(&self) -> Option<&SurveyedSet> {
        self.member.as_ref()
    }

    pub fn resume(&self, selection: Selection) {
        self.resumed.replace(Some(selection));
    }

    pub fn resumed(&self) -> Option<Selection> {
        self.resumed.borrow().clone()
    }

    /// What the closing table of `--all` says of this set.
    pub fn set_result(&self, cells: impl IntoIterator<Item = impl Into<String>>) {
        self.result.replace(cells.into_iter().map(Into::into).collect());
    }

    /// Returns whether JSON was printed for the set, and its result.
    pub fn leave_set(&self) -> (bool, Vec<String>) {
        self.end_progress();
        (self.has_reported.get(), self.result.take())
    }

    pub fn passphrases(&self) -> &RefCell<Vec<Passphrase>> {
        &self.shared.passphrases
    }

    /// For commands that have something to clean up. A repeated Ctrl-C ends the process at once.
    pub fn cancel_on_signals(&self) -> Result<(), Failure> {
        if self.shared.watches_signals.replace(true) {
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

    pub fn ask(&self, question: &str) -> bool {
        self.reporter.ask(question)
    }

    /// Prints a line on standard error.
    pub fn remark(&self, line: impl Display) {
        self.reporter.print(line);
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
            self.shared.lost_report.set(self.shared.lost_report.take().or(Some(cause)));
        }
    }

    /// One of many sets gets one line.
    pub fn report_json(&self, value: &Value) {
        self.note_reported();
        self.report(&if self.member.is_some() {
            json::compact(value) + "\n"
        } else {
            json::pretty(value)
        });
    }

    pub fn note_reported(&self) {
        self.has_reported.set(true);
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
    pub fn conclude(self, outcome: Outcome) -> ExitCode {
        self.end_progress();
        let outcome = match self.shared.lost_report.take().map(Failure::from) {
            Some(Failure::Failed(message)) if outcome.is_ok() => Err(Failure::Failed(message)),
            Some(Failure::Failed(message)) => outcome.inspect_err(|_| self.warn(message)),
            _ => outcome,
        };
        exit_code(outcome, &self.run)
    }
}
