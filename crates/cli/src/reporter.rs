//! Shows the library's progress, warnings and questions on standard error.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use clap::builder::styling::{AnsiColor, Style};
use tercet_archive::{EntryKind, Notice, NoticeKind, Observer, Stage};
use tercet_platform::stdio::{self, InterruptibleReader};
use tercet_text::show;

use crate::hints::with_hints;
use crate::progress::{Progress, Steps};
use crate::shell::Invocation;

const WARNING: Style = AnsiColor::Yellow.on_default().bold();

/// Unpacking a set twice finds that every file exists. Lost and renamed files are always all named.
const MAX_EXISTS_WARNINGS: u64 = 10;
/// Each set of a series would have one for a drive that is away.
const MAX_NOTES: u64 = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verbosity {
    /// Warnings and errors only.
    Quiet,
    Normal,
    /// Every file's name as well.
    Verbose,
}

#[derive(Default)]
struct State {
    progress: Option<Progress>,
    steps: Steps,
    exists_warnings: u64,
    notes: u64,
    hides_progress: bool,
}

pub struct Reporter {
    run: Arc<Invocation>,
    pub verbosity: Verbosity,
    shows_progress: bool,
    cancel: Arc<AtomicBool>,
    state: Mutex<State>,
    /// Those given so far. With many sets in the same places, each is given once.
    layout_warnings: Arc<Mutex<HashSet<String>>>,
}

impl Reporter {
    pub fn new(
        run: Arc<Invocation>,
        verbosity: Verbosity,
        cancel: Arc<AtomicBool>,
        layout_warnings: Arc<Mutex<HashSet<String>>>,
    ) -> Self {
        let shows_progress = verbosity != Verbosity::Quiet && io::stderr().is_terminal();
        Self { run, verbosity, shows_progress, cancel, state: Mutex::default(), layout_warnings }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn expect_steps(&self, steps: usize) {
        self.state().steps.expected = steps;
    }

    pub fn warn(&self, message: impl Display) {
        self.print(format_args!("{WARNING}warning:{WARNING:#} {message}"));
    }

    pub fn print(&self, line: impl Display) {
        let line = format!("{line}\n");
        // If standard error is gone, there is no way left to report that.
        let print = || drop(anstream::stderr().write_all(line.as_bytes()));
        match &self.state().progress {
            Some(progress) => progress.suspend(print),
            None => print(),
        }
    }

    /// Clears the progress display, and counts the warnings that were not shown.
    pub fn end_progress(&self) {
        let mut state = self.state();
        state.progress = None;
        let hidden = std::mem::take(&mut state.exists_warnings).saturating_sub(MAX_EXISTS_WARNINGS);
        drop(state);
        match hidden {
            0 => {}
            1 => self.warn("1 more file already exists"),
            _ => self.warn(format_args!("{hidden} more files already exist")),
        }
    }

    /// Clears the progress display, and shows none for later stages.
    pub fn hide_progress(&self) {
        self.state().hides_progress = true;
        self.end_progress();
    }

    /// Whether the user answers yes. Call it only if [`can_ask`].
    pub fn ask(&self, question: &str) -> bool {
        self.end_progress();
        let answers = stdio::raw_stdin().map(InterruptibleReader::new);
        let _ = write!(io::stderr(), "{question} [y/N] ");
        let answer = answers.and_then(|mut answers| read_line(&mut answers, &self.cancel));
        answer.is_ok_and(|line| line.is_some_and(|line| matches!(&*line, "y" | "yes")))
    }

    pub fn acknowledge_stop(&self) {
        self.hide_progress();
        let again = if io::stderr().is_terminal() {
            " Press Ctrl-C again to quit without cleaning up."
        } else {
            ""
        };
        self.print(format_args!("Stopping and cleaning up.{again}"));
    }
}

/// Whether a person sees a question, and can answer it.
pub fn can_ask() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

impl Observer for Reporter {
    fn wants_total(&self) -> bool {
        self.shows_progress
    }

    fn wants_entries(&self) -> bool {
        self.shows_progress || self.verbosity == Verbosity::Verbose
    }

    fn begin(&self, stage: Stage) {
        let mut state = self.state();
        state.progress = None;
        state.steps.begun += 1;
        if self.shows_progress && !state.hides_progress {
            state.progress = Some(Progress::start(stage, state.steps));
        }
    }

    fn total(&self, bytes: u64) {
        self.state().progress.iter().for_each(|progress| progress.set_total(bytes));
    }

    fn total_files(&self, files: u64) {
        self.state().progress.iter().for_each(|progress| progress.set_total_files(files));
    }

    fn advance(&self, bytes: u64) {
        self.state().progress.iter().for_each(|progress| progress.advance(bytes));
    }

    fn entry(&self, path: &Path, kind: EntryKind) {
        let name = show(path);
        if self.verbosity == Verbosity::Verbose {
            self.print(&name);
        }
        if let (Some(progress), EntryKind::File) = (&self.state().progress, kind) {
            progress.start_file(&name);
        }
    }

    /// Asks only a person who sees the question. A scheduled job goes on.
    fn confirm(&self, notice: &Notice) -> bool {
        self.notice(notice);
        !can_ask() || self.ask("Replace the old set all the same?")
    }

    fn notice(&self, notice: &Notice) {
        let is_repeated =
            || self.layout_warnings.lock().is_ok_and(|mut given| !given.insert(notice.to_string()));
        if notice.kind() == NoticeKind::Layout && (self.run.accepts_layout || is_repeated()) {
            return;
        }
        if notice.kind() == NoticeKind::NotRead {
            let mut state = self.state();
            state.notes += 1;
            let notes = state.notes;
            drop(state);
            match notes.cmp(&(MAX_NOTES + 1)) {
                _ if self.verbosity == Verbosity::Quiet => {}
                std::cmp::Ordering::Less => self.print(format_args!("note: {notice}")),
                std::cmp::Ordering::Equal => {
                    self.print("note: further pieces were not read either")
                }
                std::cmp::Ordering::Greater => {}
            }
            return;
        }
        if notice.kind() == NoticeKind::Exists {
            let mut state = self.state();
            state.exists_warnings += 1;
            if state.exists_warnings > MAX_EXISTS_WARNINGS {
                return;
            }
        }
        self.warn(with_hints(&self.run, notice, notice.advice()));
    }
}

/// One line, trimmed and in lower case, or `None` at the end of the input.
pub fn read_line(
    input: &mut InterruptibleReader,
    cancel: &AtomicBool,
) -> io::Result<Option<String>> {
    let (mut line, mut byte) = (Vec::new(), [0]);
    loop {
        match input.read(&mut byte) {
            Ok(0) => return Ok(None),
            Ok(_) if byte == *b"\n" => {
                return Ok(Some(String::from_utf8_lossy(&line).trim().to_lowercase()));
            }
            Ok(_) => line.extend(byte),
            Err(cause)
                if cause.kind() != io::ErrorKind::Interrupted || cancel.load(Ordering::Relaxed) =>
            {
                return Err(cause);
            }
            Err(_) => {}
        }
    }
}
