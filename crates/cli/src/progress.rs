//! The progress display: the step, the percentage, bytes and files, and the current file.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use tercet_archive::Stage;

use crate::words::count;

const WITHOUT_TOTAL: &str = "{prefix} {spinner} {binary_bytes}, {binary_bytes_per_sec}\n{wide_msg}";
const WITH_TOTAL: &str = "{prefix} {percent:>3}% [{wide_bar}] {binary_bytes} of \
                          {binary_total_bytes}, {binary_bytes_per_sec}, {eta} left\n{wide_msg}";

/// Which step of how many a stage is.
#[derive(Clone, Copy, Default)]
pub struct Steps {
    pub begun: usize,
    pub expected: usize,
}

/// The progress of one stage. It leaves the screen when it is dropped.
pub struct Progress {
    bar: ProgressBar,
    files: u64,
    total_files: Option<u64>,
}

impl Progress {
    pub fn start(stage: Stage, steps: Steps) -> Self {
        let of = steps.expected.max(steps.begun);
        let prefix = format!("Step {} of {of}: {}", steps.begun, label(stage));
        let bar = ProgressBar::no_length().with_style(style(WITHOUT_TOTAL)).with_prefix(prefix);
        bar.enable_steady_tick(Duration::from_millis(200));
        bar.tick();
        Self { bar, files: 0, total_files: None }
    }

    pub fn set_total(&self, bytes: u64) {
        self.bar.set_length(bytes);
        self.bar.set_style(style(WITH_TOTAL));
    }

    pub fn set_total_files(&mut self, files: u64) {
        self.total_files = Some(files);
    }

    pub fn advance(&self, bytes: u64) {
        self.bar.inc(bytes);
    }

    pub fn start_file(&mut self, name: &str) {
        self.files += 1;
        self.bar.set_message(match self.total_files {
            Some(total) => {
                format!("{} of {}: {name}", self.files, count(total.max(self.files), "file"))
            }
            None => format!("{}: {name}", count(self.files, "file")),
        });
    }

    /// Runs `print` with the display off the screen.
    pub fn suspend(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

fn label(stage: Stage) -> &'static str {
    match stage {
        Stage::Packing => "packing",
        Stage::Unpacking => "unpacking",
        Stage::Verifying => "verifying",
        Stage::Repairing => "repairing",
        Stage::Copying => "copying",
        Stage::Scanning => "scanning",
        Stage::Repacking => "repacking",
        _ => "working",
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template)
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ")
}
