//! The progress bar of one stage, and its estimate of the time left.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use indicatif::{HumanDuration, ProgressBar, ProgressState, ProgressStyle};
use tercet_archive::Stage;
use tercet_text::count;

const WITHOUT_TOTAL: &str = "{prefix} {spinner} {binary_bytes}, {binary_bytes_per_sec}\n{wide_msg}";
const WITH_TOTAL: &str = "{prefix} {percent:>3}% [{wide_bar}] {binary_bytes} of \
                          {binary_total_bytes}, {binary_bytes_per_sec}, {time_left} left\n{wide_msg}";

/// Which step of how many a stage is.
#[derive(Clone, Copy, Default)]
pub struct Steps {
    pub begun: usize,
    pub expected: usize,
}

/// The progress of one stage. It leaves the screen when it is dropped.
pub struct Progress {
    bar: ProgressBar,
    files: Arc<FileCounts>,
}

impl Progress {
    pub fn start(stage: Stage, steps: Steps) -> Self {
        let of = steps.expected.max(steps.begun);
        let prefix = format!("Step {} of {of}: {}", steps.begun, label(stage));
        let bar = ProgressBar::no_length().with_style(style(WITHOUT_TOTAL)).with_prefix(prefix);
        bar.enable_steady_tick(Duration::from_millis(200));
        bar.tick();
        Self { bar, files: Arc::default() }
    }

    pub fn set_total(&self, bytes: u64) {
        self.bar.set_length(bytes);
        let files = Arc::clone(&self.files);
        let estimate = move |state: &ProgressState, out: &mut dyn Write| {
            let [done, total] = [&files.done, &files.total].map(|it| it.load(Ordering::Relaxed));
            let left = time_left(state.elapsed(), (state.pos(), bytes), (done, total));
            let _ =
                out.write_str(&left.map_or("?".into(), |it| format!("{:#}", HumanDuration(it))));
        };
        self.bar.set_style(style(WITH_TOTAL).with_key("time_left", estimate));
    }

    pub fn set_total_files(&self, files: u64) {
        self.files.total.store(files, Ordering::Relaxed);
    }

    pub fn advance(&self, bytes: u64) {
        self.bar.inc(bytes);
    }

    pub fn start_file(&self, name: &str) {
        let done = self.files.done.fetch_add(1, Ordering::Relaxed) + 1;
        self.bar.set_message(match self.files.total.load(Ordering::Relaxed) {
            0 => format!("{}: {name}", count(done, "file")),
            total => format!("{done} of {}: {name}", count(total.max(done), "file")),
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

/// Opening, creating or closing a file takes about as long as moving this many bytes.
const BYTES_PER_FILE: f64 = 32_000.0;

#[derive(Default)]
struct FileCounts {
    done: AtomicU64,
    /// 0 if that is unknown.
    total: AtomicU64,
}

/// By the pace of the whole stage so far. A tree's rate in bytes swings with the sizes of its files,
/// so files count as work too. Each pair has what is done, and the total.
fn time_left(elapsed: Duration, bytes: (u64, u64), files: (u64, u64)) -> Option<Duration> {
    let work = |bytes: u64, files: u64| bytes as f64 + files as f64 * BYTES_PER_FILE;
    let (done, total) = (work(bytes.0, files.0.min(files.1)), work(bytes.1, files.1));
    Duration::try_from_secs_f64(elapsed.as_secs_f64() * (total - done).max(0.0) / done).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_that_are_left_take_time_even_if_they_are_empty() {
        let left =
            |bytes, files| time_left(Duration::from_secs(10), bytes, files).map(|it| it.as_secs());
        assert_eq!(left((25, 100), (7, 0)), Some(30));
        assert_eq!(left((3_200_000, 3_200_000), (0, 300)), Some(30));
        assert_eq!(left((0, 3_200_000), (300, 300)), Some(3));
        assert_eq!(left((0, 100), (0, 0)), None);
    }
}
