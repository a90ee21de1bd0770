//! The part of restoring that depends on order: ending long files, making hard links, and giving
//! a folder its metadata once all is in it. It also says what could not be restored.

use std::collections::HashSet;
use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::{Errno, Result as SystemResult};
use tercet_format::{ArchivePathBuf, Entry, EntryKind, ReadStatus};

use crate::archive_path::{is_below, join_path, split_path};
use crate::error::Result;
use crate::notice::NoticeKind;
use crate::ops::unpack::batch::UNKNOWN_SIZE;
use crate::ops::unpack::file_writer::{FileWriter, Outcome, Placed, errno_of, is_unsupported};
use crate::ops::unpack::memory_budget::MemoryBudget;
use crate::ops::unpack::metadata::{Node, apply};
use crate::ops::unpack::metadata_warnings::Unrestored;
use crate::ops::unpack::multi_shard_file::MultiShardFile;
use crate::ops::unpack::target::{TargetFolder, Temporary};
use crate::report::Contents;
use crate::runtime::control::Control;
use crate::text::join_and;
use crate::tree::cursor::Cursor;
use crate::tree::system;

#[derive(Default)]
pub(super) struct Tally {
    pub contents: Contents,
    pub changed: u64,
    pub lost: u64,
    pub existing: u64,
    pub failed: u64,
}

/// What waits until the entries have left a folder.
enum Waiting<'a> {
    Folder(Entry),
    /// It is named last, so that it cannot take the name of a real `NAME.partial`.
    Partial {
        path: ArchivePathBuf,
        temporary: Temporary<'a>,
        loss: String,
    },
}

pub(super) struct Finalizer<'a, 'p> {
    target: &'a TargetFolder,
    file_writer: &'p FileWriter<'a>,
    control: &'a Control,
    cursor: Cursor<BorrowedFd<'a>>,
    waiting: Vec<Waiting<'a>>,
    budget: MemoryBudget,
    multi_shard_file: Option<MultiShardFile>,
    /// Hashes of the paths that hard links may point to: only what this run has restored.
    linkable: HashSet<blake3::Hash>,
    left_out: HashSet<blake3::Hash>,
    tally: Tally,
}

impl<'a, 'p> Finalizer<'a, 'p> {
    pub fn new(
        target: &'a TargetFolder,
        file_writer: &'p FileWriter<'a>,
        control: &'a Control,
    ) -> Self {
        let (waiting, budget, multi_shard_file, linkable, left_out, tally) = Default::default();
        Self {
            target,
            file_writer,
            control,
            cursor: target.cursor(),
            waiting,
            budget,
            multi_shard_file,
            linkable,
            left_out,
            tally,
        }
    }

    pub fn settle(&mut self, placed: Vec<Placed>) -> Result<()> {
        for Placed { entry, outcome } in placed {
            if let Some(file) = self.multi_shard_file.take_if(|file| file.entry.path != entry.path)
            {
                self.end_file(file)?;
            }
            self.leave_folders(&entry.path)?;
            let is_long = entry.content().is_some_and(|content| !content.is_whole());
            match (&entry.kind, outcome) {
                (_, outcome) if is_long || matches!(outcome, Ok(Outcome::Lost)) => {
                    self.multi_shard_file
                        .get_or_insert_with(|| MultiShardFile::new(&entry))
                        .add(&entry, outcome);
                }
                (_, Err(cause)) => self.failed(&entry.path, cause),
                (_, Ok(Outcome::LeftOut)) => {
                    self.left_out.extend(entry.linked.then(|| blake3::hash(&entry.path)))
                }
                (EntryKind::Directory, _) => {
                    self.budget.take(&entry)?;
                    self.waiting.push(Waiting::Folder(entry));
                }
                (EntryKind::HardLink(first), _) => self.link(first, &entry)?,
                _ => {
                    let has_changed =
                        entry.content().is_some_and(|c| c.status != ReadStatus::Steady);
                    self.restored(&entry, entry.data_len(), has_changed);
                }
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Tally> {
        self.multi_shard_file.take().map_or(Ok(()), |file| self.end_file(file))?;
        while let Some(waiting) = self.waiting.pop() {
            self.conclude(waiting)?;
        }
        Ok(self.tally)
    }

    fn restored(&mut self, entry: &Entry, bytes: u64, has_changed: bool) {
        self.tally.contents.entries += 1;
        self.tally.contents.files += u64::from(entry.content().is_some());
        self.tally.contents.bytes += bytes;
        self.linkable.extend(entry.linked.then(|| blake3::hash(&entry.path)));
        if has_changed {
            self.tally.changed += 1;
            let what = "changed while it was packed, so it may mix old and new";
            self.control
                .notice(NoticeKind::Changed, format!("{} {what}", self.target.shown(&entry.path)));
        }
    }

    fn failed(&mut self, path: &[u8], cause: Errno) {
        let path = self.target.shown(path);
        if cause == Errno::EXIST {
            self.tally.existing += 1;
            self.control
                .notice(NoticeKind::Exists, format!("{path} exists, or a file is in its way"));
        } else {
            self.tally.failed += 1;
            self.control.notice(NoticeKind::Lost, format!("cannot create {path}: {cause}"));
        }
    }

    fn lost(&mut self, path: &[u8], what: &str) {
        self.tally.lost += 1;
        self.control.notice(NoticeKind::Lost, format!("{} {what}", self.target.shown(path)));
    }

    /// Tells whether it went well.
    fn check(&mut self, path: &[u8], outcome: SystemResult<()>) -> Result<bool> {
        Ok(self.target.sort_error(path, outcome)?.map_err(|cause| self.failed(path, cause)).is_ok())
    }

    fn end_file(&mut self, mut file: MultiShardFile) -> Result<()> {
        let (target, losses) = (self.target, file.losses());
        let (entry, path) = (&file.entry, &file.entry.path);
        let shared = self.file_writer.take_shared(path);
        let (mut temporary, open) = match (file.failure.map(Err).or(shared), &losses[..]) {
            (Some(Err(cause)), _) => return self.check(path, Err(cause)).map(drop),
            (Some(Ok(shared)), []) => shared,
            (Some(Ok(shared)), _) if file.data_len > 0 => shared,
            _ => {
                self.lost(path, &format!("is lost: {}", file.cause()));
                return Ok(());
            }
        };
        let sized =
            fs::ftruncate(&*open, if file.size == UNKNOWN_SIZE { file.reached } else { file.size });
        if !self.check(path, sized)? {
            return Ok(());
        }
        apply(target, Node::Open(open.as_fd()), entry);
        drop(open);
        if losses.is_empty() {
            let parent = self.cursor.parent_of(path);
            let outcome =
                parent.and_then(|(folder, name)| temporary.publish(folder, name, target.force));
            if self.check(path, outcome)? {
                self.restored(entry, file.data_len, file.has_changed);
            }
        } else {
            let loss = format!("lacks bytes {} ({})", describe(&losses), file.cause());
            self.waiting.push(Waiting::Partial { path: file.entry.path, temporary, loss });
        }
        Ok(())
    }

    fn leave_folders(&mut self, path: &[u8]) -> Result<()> {
        let is_left = |waiting: &mut Waiting<'_>| match waiting {
            Waiting::Folder(folder) => !is_below(path, &folder.path),
            Waiting::Partial { path: file, .. } => !is_below(path, split_path(file).0),
        };
        while let Some(waiting) = self.waiting.pop_if(is_left) {
            self.conclude(waiting)?;
        }
        Ok(())
    }

    fn conclude(&mut self, waiting: Waiting<'_>) -> Result<()> {
        if let Waiting::Folder(entry) = &waiting {
            self.budget.give_back(entry);
        }
        match waiting {
            Waiting::Folder(entry) if !self.target.release_folder(&entry.path) => {
                self.restored(&entry, 0, false)
            }
            Waiting::Folder(entry) => {
                let flags = system::READ | OFlags::DIRECTORY;
                let parent = self.cursor.parent_of(&entry.path);
                let opened = parent
                    .and_then(|(parent, name)| fs::openat(parent, name, flags, Mode::empty()));
                let outcome =
                    opened.map(|folder| apply(self.target, Node::Open(folder.as_fd()), &entry));
                if self.check(&entry.path, outcome)? {
                    self.restored(&entry, 0, false);
                }
            }
            Waiting::Partial { path, mut temporary, loss } => {
                let parent = self.cursor.parent_of(&path);
                let named =
                    parent.and_then(|(folder, name)| name_partial(&mut temporary, folder, name));
                let rest = match self.target.sort_error(&path, named)? {
                    Ok(name) => format!(
                        "the rest is in {}",
                        self.target.shown(&join_path(split_path(&path).0, &name))
                    ),
                    Err(cause) => format!("the rest cannot be kept: {cause}"),
                };
                self.lost(&path, &format!("{loss}; {rest}"));
            }
        }
        Ok(())
    }

    fn link(&mut self, first: &[u8], entry: &Entry) -> Result<()> {
        if self.left_out.contains(&blake3::hash(first)) {
            self.target.metadata_warnings.add(Unrestored::Special, &entry.path, Errno::NOTSUP);
        } else if self.linkable.contains(&blake3::hash(first)) {
            let outcome = self.make_link(first, entry);
            if self.check(&entry.path, outcome)? {
                self.restored(entry, 0, false);
            }
        } else {
            let look = |(folder, name)| fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW);
            if !self.target.force && self.cursor.parent_of(&entry.path).and_then(look).is_ok() {
                self.failed(&entry.path, Errno::EXIST);
            } else {
                let first = self.target.shown(first);
                self.lost(
                    &entry.path,
                    &format!("is a further name of {first}, which was not restored"),
                );
            }
        }
        Ok(())
    }

    fn make_link(&mut self, first: &[u8], entry: &Entry) -> SystemResult<()> {
        let target = self.target;
        let mut first_cursor = target.cursor();
        let (first_folder, first_name) = first_cursor.parent_of(first)?;
        let (folder, name) = self.cursor.parent_of(&entry.path)?;
        let link =
            |name: &[u8]| fs::linkat(first_folder, first_name, folder, name, AtFlags::empty());
        let cause = match target.create(folder, &entry.path, link) {
            Ok((mut temporary, ())) => return temporary.publish(folder, name, target.force),
            Err(cause) if is_unsupported(cause) || matches!(cause, Errno::MLINK | Errno::XDEV) => {
                cause
            }
            Err(cause) => return Err(cause),
        };
        let stat = fs::statat(first_folder, first_name, AtFlags::SYMLINK_NOFOLLOW)?;
        if FileType::from_raw_mode(stat.st_mode) != FileType::RegularFile {
            return Err(cause);
        }
        let mut source =
            File::from(fs::openat(first_folder, first_name, system::READ, Mode::empty())?);
        let (mut temporary, mut copy) = target.create_file(folder, &entry.path)?;
        std::io::copy(&mut source, &mut copy).map_err(errno_of)?;
        apply(target, Node::Open(copy.as_fd()), entry);
        drop(copy);
        target.metadata_warnings.add(Unrestored::HardLink, &entry.path, cause);
        temporary.publish(folder, name, target.force)
    }
}

/// Gives it the first free name of `NAME.partial`, `NAME.2.partial` and so on.
fn name_partial(
    temporary: &mut Temporary<'_>,
    folder: BorrowedFd<'_>,
    name: &[u8],
) -> SystemResult<Vec<u8>> {
    for attempt in 1..1000 {
        let ending =
            if attempt == 1 { ".partial".to_owned() } else { format!(".{attempt}.partial") };
        let partial = [&name[..name.len().min(255 - ending.len())], ending.as_bytes()].concat();
        match temporary.publish(folder, &partial, false) {
            Err(Errno::EXIST) => {}
            outcome => return outcome.map(|()| partial),
        }
    }
    Err(Errno::EXIST)
}

/// First and last byte of each range, counted from 0.
fn describe(ranges: &[Range<u64>]) -> String {
    join_and(ranges.iter().map(|range| match range.end {
        UNKNOWN_SIZE => format!("from {} to its end", range.start),
        end => format!("{}-{}", range.start, end - 1),
    }))
}
