//! The copies of the media that have been read: one folder for each, inside a folder for the set.
//!
//! Files are copied as they are stored, so that checking a copy shows the medium's damage.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tercet_format::SetId;
use tercet_platform::dir::Dir;
use tercet_platform::disk;
use tercet_platform::path::{stat, stat_no_follow};
use tercet_platform::types::{FileKind, Stat};
use tercet_store::Address;
use tercet_text::show;

use crate::diagnostics::advice::MediaAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::payload::crypto::random_bytes;
use crate::publish::place::{LockedPlace, is_private};
use crate::publish::staging::Staging;
use crate::runtime::control::Control;
use crate::volume::file::{SourceFile, View, copy_bytes};

const SET_PREFIX: &str = "tercet-set-";
const CHECK_PREFIX: &str = "tercet-check-";
const COPY_PREFIX: &str = "medium-";
const UNFINISHED: &str = "unfinished";

/// Whether the copies outlast a run that fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retention {
    /// They stay for the next run.
    UntilRestored,
    /// A check must read each medium afresh.
    ThisRun,
}

/// For each set, the copies that an earlier run left in `root`.
pub(crate) fn saved_sets(root: &Path) -> Vec<Vec<PathBuf>> {
    let sets = subfolders(root, SET_PREFIX)
        .into_iter()
        .filter(|set| is_own_folder(set))
        .map(|set| subfolders(&set, COPY_PREFIX));
    sets.filter(|copies| !copies.is_empty()).collect()
}

/// The entries whose names start with `prefix`.
fn subfolders(parent: &Path, prefix: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    let named = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let mut paths: Vec<PathBuf> = named.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// What a folder in `parent` looks like that this user has made for itself alone. Some file systems
/// have no owners and no modes.
fn private_folder_in(parent: &Path) -> Option<Stat> {
    let name = format!("tercet-probe-{:016x}", u64::from_le_bytes(random_bytes().ok()?));
    Dir::open(parent).and_then(|parent| parent.create_dir(name.as_bytes(), 0o700)).ok()?;
    let probe = stat(&parent.join(&name)).ok();
    fs::remove_dir(parent.join(name)).ok().and(probe)
}

/// Whether nobody else can have read `folder`, or put anything into it.
fn is_own_folder(folder: &Path) -> bool {
    let found = stat_no_follow(folder).ok().zip(folder.parent().and_then(private_folder_in));
    found.is_some_and(|(it, own)| {
        it.kind == FileKind::Directory && it.uid == own.uid && it.mode & 0o077 & !own.mode == 0
    })
}

fn lock(folder: &Path, control: &Control) -> Result<Arc<LockedPlace>> {
    LockedPlace::take(&Address::Local(folder.to_owned()), b"scratch", true, control)
}

/// A check that was killed has left its copies, which may be enough to read the set.
fn remove_dead_checks(root: &Path, control: &Control) {
    for folder in subfolders(root, CHECK_PREFIX) {
        let has_copies =
            !subfolders(&folder, COPY_PREFIX).is_empty() || folder.join(UNFINISHED).exists();
        if has_copies && is_own_folder(&folder) && lock(&folder, control).is_ok() {
            let outcome =
                if fs::remove_dir_all(&folder).is_ok() { "removed" } else { "cannot remove" };
            let message = format!(
                "{outcome} {}, where a run that was killed had left copies of media",
                show(&folder)
            );
            control.warn(Notice::new(NoticeKind::Other, message).with_path(folder));
        }
    }
}

pub(crate) struct Scratch {
    pub folder: PathBuf,
    /// The folders that each hold what one place of one medium held.
    pub copies: Vec<PathBuf>,
    pub retention: Retention,
    lock: Option<Arc<LockedPlace>>,
    /// The folder above, if it is not the user's own and may go once it is empty.
    disposable_root: Option<PathBuf>,
    control: Control,
}

impl Scratch {
    pub fn open(root: &Path, id: SetId, retention: Retention, control: &Control) -> Result<Self> {
        let is_new = match fs::create_dir(root) {
            Err(cause) if !root.is_dir() => {
                return Err(Error::io("create the folder", root, cause));
            }
            created => created.is_ok(),
        };
        remove_dead_checks(root, control);
        let is_ours = root.extension().is_some_and(|ending| ending == "tercet-scratch");
        let name = match retention {
            Retention::UntilRestored => format!("{SET_PREFIX}{}", id.short()),
            Retention::ThisRun => {
                format!("{CHECK_PREFIX}{:016x}", u64::from_le_bytes(random_bytes()?))
            }
        };
        let folder = root.join(&name);
        // The copies may come to be enough to read the set, so they are for this user alone.
        if let Err(cause) = Dir::open(root).and_then(|root| root.create_dir(name.as_bytes(), 0o700))
            && cause.kind() != io::ErrorKind::AlreadyExists
        {
            return Err(Error::io("create", &folder, cause).with_advice(MediaAdvice::OtherScratch));
        }
        // Whoever owns the folder above can put another in its place.
        let owner = |path: &Path| stat_no_follow(path).ok().map(|it| it.uid);
        let is_foreign = is_ours && owner(root) != owner(&folder);
        if let Some(open) =
            is_foreign.then_some(root).or((!is_own_folder(&folder)).then_some(&folder))
        {
            let message = format!(
                "{} belongs to another user, or is open to others, so it is not used; delete it",
                show(open)
            );
            let error = Error::new(ErrorKind::Exists, message).with_path(open);
            let _ = is_foreign.then(|| fs::remove_dir(&folder));
            return Err(error.with_advice(MediaAdvice::OtherScratch));
        }
        Ok(Self {
            lock: Some(lock(&folder, control)?),
            copies: subfolders(&folder, COPY_PREFIX),
            folder,
            retention,
            disposable_root: (is_new || is_ours).then(|| root.to_owned()),
            control: control.clone(),
        })
    }

    /// Fails unless there is room for `len` more bytes. An unknown amount of room passes.
    pub fn check_room(&self, len: u64) -> Result<()> {
        let available = disk::space(&self.folder).map_or(u64::MAX, |space| space.available);
        if len <= available {
            return Ok(());
        }
        let message = format!(
            "{} has room for {} MiB, and the copies of the media need {} MiB",
            show(self.folder.parent().unwrap_or(&self.folder)),
            available >> 20,
            len.div_ceil(1 << 20),
        );
        let error = Error::new(ErrorKind::Io, message).with_path(&self.folder);
        Err(error
            .with_io_cause(io::ErrorKind::StorageFull.into())
            .with_advice(MediaAdvice::OtherScratch))
    }

    /// Whether an error of [`add`](Self::add) came from reading `place`.
    pub fn is_fault_of(&self, place: &std::ffi::OsStr, error: &Error) -> bool {
        error.path().is_some_and(|path| path.starts_with(place) && !path.starts_with(&self.folder))
    }

    /// Copies the files of one place. The copy counts only once all of them are durable.
    pub fn add(&mut self, id: SetId, medium: u32, files: &[&Arc<SourceFile>]) -> Result<PathBuf> {
        let unfinished = self.folder.join(UNFINISHED);
        let _ = fs::remove_dir_all(&unfinished);
        let is_private = is_private(files.iter().filter_map(|file| file.local_path()));
        let place = lock(&unfinished, &self.control)?;
        let staging = Staging::for_new_set(id, None, is_private, &self.control);
        for file in files {
            copy_bytes(
                file,
                View::Stored,
                staging.create(&place, &file.listed.name)?,
                &self.control,
            )?;
        }
        staging.publish()?;
        drop(place);
        // A set that has no about file is dated by its files.
        for file in files {
            let modified = file.local_path().and_then(|path| path.metadata().ok()?.modified().ok());
            let copy = fs::File::options().write(true).open(unfinished.join(&file.listed.name));
            modified.zip(copy.ok()).map(|(time, copy)| copy.set_modified(time));
        }
        let names =
            (u64::from(medium)..).map(|number| self.folder.join(format!("{COPY_PREFIX}{number}")));
        let copy = names.into_iter().find(|path| !self.copies.contains(path)).unwrap_or_default();
        fs::rename(&unfinished, &copy).map_err(|cause| Error::io("rename", &unfinished, cause))?;
        self.copies.push(copy.clone());
        Ok(copy)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.lock = None;
        let notice = if self.retention == Retention::UntilRestored && !self.copies.is_empty() {
            let _ = fs::remove_dir_all(self.folder.join(UNFINISHED));
            let message = format!(
                "the media that were read are kept in {}. The same restore will go on from them; \
                 or else delete that folder",
                show(&self.folder)
            );
            Some(Notice::new(NoticeKind::Other, message).with_path(&self.folder))
        } else {
            let removed = fs::remove_dir_all(&self.folder);
            self.disposable_root.iter().for_each(|root| drop(fs::remove_dir(root)));
            let failure = removed.err().map(|cause| Error::io("remove", &self.folder, cause));
            failure.map(|error| Notice::of_error(NoticeKind::Other, &error))
        };
        notice.into_iter().for_each(|notice| self.control.warn(notice));
    }
}
