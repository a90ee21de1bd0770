//! A scratch folder with a small input, and an observer that keeps what it receives.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use tercet_archive::{Control, Notice, Observer, PackOptions, Stage};

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    /// Holds `in/a` and `in/b`.
    pub fn new() -> Self {
        let scratch = Self(tempfile::tempdir().unwrap());
        fs::create_dir(scratch.path("in")).unwrap();
        fs::write(scratch.path("in/a"), "first").unwrap();
        fs::write(scratch.path("in/b"), "second").unwrap();
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn places(&self) -> [PathBuf; 3] {
        ["A", "B", "C"].map(|name| self.path(name))
    }

    pub fn two_of_three(&self) -> PackOptions {
        let mut options = PackOptions::new(self.places());
        options.need = Some(2);
        options
    }
}

#[derive(Default)]
pub struct Log {
    pub stages: Mutex<Vec<Stage>>,
    pub total: AtomicU64,
    pub done: AtomicU64,
    pub notices: Mutex<Vec<Notice>>,
}

impl Log {
    pub fn control() -> (Control, Arc<Self>) {
        let (mut control, log) = (Control::default(), Arc::new(Self::default()));
        control.observer = Some(log.clone());
        (control, log)
    }
}

// Only the methods of 1.0, so that a new method without a default breaks the build.
impl Observer for Log {
    fn wants_total(&self) -> bool {
        true
    }

    fn begin(&self, stage: Stage) {
        self.stages.lock().unwrap().push(stage);
        self.done.store(0, Ordering::Relaxed);
    }

    fn total(&self, bytes: u64) {
        self.total.store(bytes, Ordering::Relaxed);
    }

    fn advance(&self, bytes: u64) {
        self.done.fetch_add(bytes, Ordering::Relaxed);
    }

    fn notice(&self, notice: &Notice) {
        self.notices.lock().unwrap().push(notice.clone());
    }
}
