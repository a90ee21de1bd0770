//! Counts what was restored, warns of each entry that was not, and sums the failures up.

use std::io;
use std::path::{Path, PathBuf};

use tercet_format::{ArchivePath, Entry, EntryKind};
use tercet_platform::error::cause;
use tercet_platform::types::Cause;
use tercet_text::{count, show};

use crate::diagnostics::advice::UnpackAdvice;
use crate::diagnostics::error::{Error, ErrorKind, IoKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entries::Entries;
use crate::entry::to_path;
use crate::ops::unpack::IfExists;
use crate::records::set::Contents;
use crate::runtime::control::Control;

/// What an unpack did. One that fails part of the way has this as its error's
/// [`partial_report`](crate::Error::partial_report).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UnpackReport {
    /// What was restored.
    pub contents: Contents,
    /// The folders among those entries.
    pub folders: u64,
    /// The restored entries that replaced something.
    pub replaced: u64,
    /// Entries that were skipped because they exist.
    pub skipped: u64,
    /// Files that changed while they were packed. A notice named each.
    pub changed: u64,
    /// Inputs that are not in the set because they could not be read when it was packed.
    pub left_out: u64,
    /// The earlier contents that a series has for the restored paths.
    pub older_versions: u64,
    /// Whether a piece was missing or damaged, so that the set should be repaired.
    pub needs_repair: bool,
    /// The number of entries that were not restored. A notice named each.
    pub failed: u64,
    /// The first [`MAX_FAILURES`](Self::MAX_FAILURES) of them.
    pub failures: Vec<UnpackFailure>,
    /// After a dry run, the volumes whose records a real run reads if it meets no damage.
    pub reads: Vec<String>,
}

impl UnpackReport {
    /// The most failures that a report lists.
    pub const MAX_FAILURES: usize = 10_000;
}

/// An entry that was not restored, or only in part.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnpackFailure {
    /// Its path, relative to the target.
    pub path: PathBuf,
    /// Why it was not restored.
    pub reason: FailureReason,
}

/// Why an entry was not restored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureReason {
    /// Some or all of its bytes cannot be read from the set.
    Lost,
    /// Its name is taken, or a file stands where one of its folders belongs.
    Exists,
    /// It changed while it was packed, so the existing file was not replaced by it.
    ChangedCopy,
    /// The target refused it.
    Refused(IoKind),
}

pub(super) struct Tally<'a> {
    /// What messages put before a path. Empty when there is no target folder.
    target: &'a Path,
    control: &'a Control,
    pub report: UnpackReport,
    lost: u64,
    existing: u64,
    changed_copies: u64,
    refused: u64,
    first_refusal: Option<(PathBuf, io::Error)>,
}

impl<'a> Tally<'a> {
    pub fn new(target: &'a Path, control: &'a Control) -> Self {
        Self {
            target,
            control,
            report: UnpackReport::default(),
            lost: 0,
            existing: 0,
            changed_copies: 0,
            refused: 0,
            first_refusal: None,
        }
    }

    pub fn restored(&mut self, entry: &Entry, data_len: u64) {
        self.report.contents.entries += 1;
        self.report.contents.files += u64::from(entry.content().is_some());
        self.report.contents.bytes += data_len;
        self.report.folders += u64::from(entry.kind == EntryKind::Directory);
    }

    pub fn changed(&mut self, path: &ArchivePath) {
        self.report.changed += 1;
        let what = "changed while it was packed, so it may mix old and new contents";
        self.control.warn(self.notice(NoticeKind::Changed, path, what));
    }

    /// `what` goes on from the file's path.
    pub fn lost(&mut self, path: &ArchivePath, what: &str) {
        self.lost += 1;
        self.fail(path, FailureReason::Lost, self.notice(NoticeKind::Lost, path, what));
    }

    /// For an entry whose name is taken by something that stays.
    pub fn kept(&mut self, path: &ArchivePath, if_exists: IfExists) {
        if if_exists == IfExists::Skip { self.report.skipped += 1 } else { self.exists(path) }
    }

    pub fn exists(&mut self, path: &ArchivePath) {
        self.existing += 1;
        self.fail(path, FailureReason::Exists, self.notice(NoticeKind::Exists, path, "exists"));
    }

    /// `copy` says where the set's copy is.
    pub fn kept_over_changed_copy(&mut self, path: &ArchivePath, copy: &str) {
        self.changed_copies += 1;
        let what = format!("is not replaced, because it changed while it was packed; {copy}");
        self.fail(path, FailureReason::ChangedCopy, self.notice(NoticeKind::Changed, path, &what));
    }

    pub fn cannot_create(&mut self, path: &ArchivePath, error: io::Error) {
        match cause(&error) {
            Cause::Exists => self.exists(path),
            Cause::NotDirectory => {
                self.existing += 1;
                let what = "is not restored, because a file or link stands where a folder belongs";
                self.fail(path, FailureReason::Exists, self.notice(NoticeKind::Exists, path, what));
            }
            _ => {
                self.refused += 1;
                let on_disk = self.on_disk(path);
                let reason = FailureReason::Refused(IoKind::of_io(&error));
                let message = format!("cannot write {}: {error}", show(&on_disk));
                let copy = tercet_platform::error::copy(&error);
                let notice = Notice::new(NoticeKind::Lost, message).with_path(&on_disk);
                self.fail(path, reason, notice.with_io_cause(copy));
                self.first_refusal.get_or_insert((on_disk, error));
            }
        }
    }

    pub fn on_disk(&self, path: &ArchivePath) -> PathBuf {
        self.target.join(to_path(path))
    }

    pub fn notice(&self, kind: NoticeKind, path: &ArchivePath, what: &str) -> Notice {
        let on_disk = self.on_disk(path);
        Notice::new(kind, format!("{} {what}", show(&on_disk))).with_path(on_disk)
    }

    fn fail(&mut self, path: &ArchivePath, reason: FailureReason, notice: Notice) {
        self.control.warn(notice);
        self.report.failed += 1;
        if self.report.failures.len() < UnpackReport::MAX_FAILURES {
            self.report.failures.push(UnpackFailure { path: to_path(path), reason });
        }
    }

    /// Ends an unpack whose run gave `outcome`. An error carries the report.
    pub fn conclude(mut self, entries: &Entries<'_>, outcome: Result<()>) -> Result<UnpackReport> {
        let conclusion = entries.conclude(self.lost);
        self.report.needs_repair = conclusion.needs_repair;
        self.report.left_out = conclusion.left_out;
        self.report.older_versions = conclusion.older_versions;
        let errors = conclusion.error.into_iter().chain(self.target_errors());
        match outcome.err().or_else(|| errors.reduce(Error::and)) {
            Some(error) => Err(error.with_partial_report(self.report)),
            None => Ok(self.report),
        }
    }

    fn target_errors(&mut self) -> Vec<Error> {
        let mut errors = Vec::new();
        if let Some((path, cause)) = self.first_refusal.take() {
            let items = count(self.refused, "item");
            let message = format!("{items} could not be written, such as {}: {cause}", show(&path));
            errors.push(Error::new(ErrorKind::Io, message).with_path(path).with_io_cause(cause));
        }
        let taken = |message: String| Error::new(ErrorKind::Exists, message).with_path(self.target);
        if self.existing > 0 {
            let names = if self.existing == 1 { "its name is" } else { "their names are" };
            let message =
                format!("{} cannot be restored: {names} taken", count(self.existing, "item"));
            errors.push(taken(message).with_advice(UnpackAdvice::ReplaceOrSkip));
        }
        if self.changed_copies > 0 {
            errors.push(taken(format!(
                "kept {} whose copy in the set may be inconsistent; to get that copy, move the \
                 file away first",
                count(self.changed_copies, "existing file")
            )));
        }
        errors
    }
}
