//! Progress and warnings on standard error, and summaries on standard output.

use std::collections::HashMap;
use std::io::{self, IsTerminal, Write};
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use clap::builder::styling::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressStyle};
use tercet_archive::{Control, Notice, NoticeKind, Observer, Stage};

use crate::advice::hints::with_hints;

pub const ERROR: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Yellow.on_default().bold();

const WITHOUT_TOTAL: &str = "{msg} {spinner} {binary_bytes}, {binary_bytes_per_sec}";
const WITH_TOTAL: &str =
    "{msg} [{wide_bar}] {binary_bytes} of {binary_total_bytes}, {binary_bytes_per_sec}, {eta} left";

/// Unpacking twice meets every file. Lost and renamed files are always all named.
const MAX_EXISTS_WARNINGS: u64 = 10;

struct Display {
    shows_progress: bool,
    bar: Mutex<Option<ProgressBar>>,
    counts: Mutex<HashMap<NoticeKind, u64>>,
}

pub struct Terminal {
    pub control: Control,
    pub quiet: bool,
    display: Arc<Display>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template)
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ")
}

impl Terminal {
    pub fn new(quiet: bool, threads: Option<NonZeroUsize>) -> Self {
        let shows_progress = !quiet && io::stderr().is_terminal();
        let display =
            Arc::new(Display { shows_progress, bar: Mutex::default(), counts: Mutex::default() });
        let mut control = Control::default();
        control.threads = threads;
        control.observer = Some(display.clone());
        Self { control, quiet, display }
    }

    pub fn warn(&self, message: impl std::fmt::Display) {
        self.display.warn(message);
    }

    /// Tells the progress bar how much a stream will come to.
    pub fn expect(&self, bytes: u64) {
        self.display.total(bytes);
    }

    /// Clears the progress bar, and accounts for the warnings that were held back.
    pub fn settle(&self) {
        self.display.clear();
        let exists = locked(&self.display.counts).remove(&NoticeKind::Exists).unwrap_or(0);
        if exists > MAX_EXISTS_WARNINGS {
            self.warn(format_args!("so do {} more", exists - MAX_EXISTS_WARNINGS));
        }
    }

    /// Prints a report whose command has its own exit status, which a failure here must not change.
    pub fn report(&self, text: &str) {
        self.settle();
        if let Err(cause) = io::stdout().write_all(text.as_bytes())
            && cause.kind() != io::ErrorKind::BrokenPipe
        {
            self.warn(format_args!("cannot write to standard output: {cause}"));
        }
    }

    pub fn summarise(&self, text: &str) {
        if !self.quiet {
            self.report(text);
        }
    }
}

impl Display {
    fn clear(&self) {
        locked(&self.bar).take().inspect(|bar| bar.finish_and_clear());
    }

    fn warn(&self, message: impl std::fmt::Display) {
        let line = format!("{WARNING}warning:{WARNING:#} {message}\n");
        // With standard error gone, there is nobody left to tell.
        let print = || drop(anstream::stderr().write_all(line.as_bytes()));
        match &*locked(&self.bar) {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }
}

impl Observer for Display {
    fn wants_total(&self) -> bool {
        self.shows_progress
    }

    fn begin(&self, stage: Stage) {
        self.clear();
        if self.shows_progress {
            let bar = ProgressBar::no_length()
                .with_style(style(WITHOUT_TOTAL))
                .with_message(format!("{stage:?}"));
            bar.enable_steady_tick(Duration::from_millis(200));
            *locked(&self.bar) = Some(bar);
        }
    }

    fn total(&self, bytes: u64) {
        if let Some(bar) = &*locked(&self.bar) {
            bar.set_length(bytes);
            bar.set_style(style(WITH_TOTAL));
        }
    }

    fn advance(&self, bytes: u64) {
        locked(&self.bar).iter().for_each(|bar| bar.inc(bytes));
    }

    fn notice(&self, notice: &Notice) {
        let count =
            *locked(&self.counts).entry(notice.kind()).and_modify(|count| *count += 1).or_insert(1);
        if notice.kind() != NoticeKind::Exists || count <= MAX_EXISTS_WARNINGS {
            self.warn(with_hints(notice, notice.advice()));
        }
    }
}
