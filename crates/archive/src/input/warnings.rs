//! Warns about entries that cannot be packed as they are, and keeps a list of them.

use std::collections::HashSet;
use std::io;

use parking_lot::Mutex;
use tercet_format::{ArchivePath, ArchivePathBuf};
use tercet_text::show;

use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::input::inputs::Input;
use crate::left_out::{LeftOutEntry, LeftOutReason};
use crate::runtime::control::Control;

/// What is wrong with one entry.
pub(crate) enum Problem {
    /// None of it could be read.
    Unreadable(io::Error),
    /// A part of a file could not be read.
    Incomplete(io::Error),
    /// A folder's names could not be read.
    Unlisted(io::Error),
    NoAttributes(io::Error),
    PathTooLong,
    Changed,
    /// A file has a false size, and is too long to be held in memory.
    WrongSize,
    Socket,
    OtherFileSystem,
    ExcludedInput,
}

impl Problem {
    fn has_vanished(&self) -> bool {
        matches!(self, Self::Unreadable(cause) if cause.kind() == io::ErrorKind::NotFound)
    }

    fn notice_kind(&self) -> NoticeKind {
        match self {
            Self::Changed | Self::WrongSize => NoticeKind::Changed,
            Self::Socket | Self::OtherFileSystem | Self::ExcludedInput => NoticeKind::Skipped,
            _ => NoticeKind::Unreadable,
        }
    }

    /// What follows the entry's path in the warning.
    fn text(&self) -> &'static str {
        match self {
            _ if self.has_vanished() => "vanished before it was read, and is left out",
            Self::Unreadable(_) => "cannot be read, and is left out",
            Self::Incomplete(_) => "cannot be read in full, so its copy has gaps",
            Self::Unlisted(_) => "cannot be listed, so its contents are left out",
            Self::NoAttributes(_) => "has extended attributes that are left out",
            Self::PathTooLong => "is left out: its path is over 32 KiB long or 4096 levels deep",
            Self::Changed => "changed while it was read, so its copy may mix old and new data",
            Self::WrongSize => {
                "does not have the size that it claims, so its copy ends at 256 MiB; pack it as a stream"
            }
            Self::Socket if cfg!(windows) => "is an app alias or a socket, and is left out",
            Self::Socket => "is a socket, and is left out",
            Self::OtherFileSystem => {
                "is on another file system, so its contents are left out unless they are named"
            }
            Self::ExcludedInput => "is named as an input, but matches an exclusion and is left out",
        }
    }

    /// How the set records it. An incomplete or changed file has a status of its own.
    fn left_out_reason(&self) -> Option<LeftOutReason> {
        match self {
            _ if self.has_vanished() => Some(LeftOutReason::Vanished),
            Self::Unreadable(_) => Some(LeftOutReason::Unreadable),
            Self::Unlisted(_) => Some(LeftOutReason::Unlisted),
            Self::NoAttributes(_) => Some(LeftOutReason::Attributes),
            Self::PathTooLong => Some(LeftOutReason::PathTooLong),
            _ => None,
        }
    }

    fn cause(&self) -> Option<&io::Error> {
        match self {
            Self::Unreadable(cause)
            | Self::Incomplete(cause)
            | Self::Unlisted(cause)
            | Self::NoAttributes(cause) => Some(cause),
            _ => None,
        }
    }
}

/// Paths, each with the kind of notice that it has had.
pub(crate) type Told = HashSet<(ArchivePathBuf, u8)>;

pub(crate) struct InputWarnings<'a> {
    control: &'a Control,
    /// What an earlier walk of the same run has reported is not reported again.
    told: Told,
    /// All that was reported, with its path in the set.
    pub problems: Mutex<Vec<(ArchivePathBuf, Problem)>>,
}

impl<'a> InputWarnings<'a> {
    pub fn new(control: &'a Control) -> Self {
        Self::after(Told::new(), control)
    }

    pub fn after(told: Told, control: &'a Control) -> Self {
        Self { control, told, problems: Mutex::default() }
    }

    pub fn into_told(mut self) -> Told {
        self.told.extend(
            self.problems.into_inner().into_iter().map(|(path, it)| (path, it.notice_kind() as u8)),
        );
        self.told
    }

    /// All that a walk may not have gone into.
    pub fn paths(&self) -> HashSet<ArchivePathBuf> {
        let problems = self.problems.lock();
        problems
            .iter()
            .map(|(path, _)| path)
            .chain(self.told.iter().map(|(path, _)| path))
            .cloned()
            .collect()
    }

    fn count(&self, kind: NoticeKind) -> u64 {
        let problems = self.problems.lock();
        problems.iter().filter(|(_, problem)| problem.notice_kind() == kind).count() as u64
    }

    /// The number of entries that are missing in whole or in part.
    pub fn unreadable(&self) -> u64 {
        self.count(NoticeKind::Unreadable)
    }

    /// The number of files that changed while they were read.
    pub fn changed(&self) -> u64 {
        self.count(NoticeKind::Changed)
    }

    /// The files and folders that exist, and whose contents could not all be read.
    pub fn unread_paths(&self) -> Vec<ArchivePathBuf> {
        let problems = self.problems.lock();
        let unread = problems.iter().filter(|(_, problem)| {
            matches!(
                problem,
                Problem::Unreadable(_) | Problem::Incomplete(_) | Problem::Unlisted(_)
            ) && !problem.has_vanished()
        });
        unread.map(|(path, _)| path.clone()).collect()
    }

    /// Warns, and returns what the set should record.
    pub fn report(
        &self,
        input: &Input,
        path: &ArchivePath,
        problem: Problem,
    ) -> Option<LeftOutEntry> {
        let left_out = problem.left_out_reason().map(|reason| LeftOutEntry::new(path, reason));
        let (kind, given) = (problem.notice_kind(), input.as_given(path));
        if self.told.contains(&(path.to_owned(), kind as u8)) {
            return left_out;
        }
        let message = format!("{} {}", show(&given), problem.text());
        let notice = match problem.cause().map(tercet_platform::error::copy) {
            Some(cause) => Notice::new(kind, format!("{message}: {cause}")).with_io_cause(cause),
            None => Notice::new(kind, message),
        };
        self.control.warn(notice.with_path(given));
        self.problems.lock().push((path.to_owned(), problem));
        left_out
    }
}
