//! The folder that is restored into. Nothing below it is reached through a symbolic link.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use tercet_format::{ArchivePath, SetId};
use tercet_platform::capabilities::FsCapabilities;
use tercet_platform::dir::Dir;
use tercet_platform::error::{affects_whole_medium, cause, is_unavailable};
use tercet_platform::metadata::has_default_acl;
use tercet_platform::sync::TreeSync;
use tercet_platform::types::Cause;
use tercet_store::Address;

use crate::dir_cursor::DirCursor;
use crate::entry::to_path;
use crate::error::{Error, Result};
use crate::extract::extractor::Extractor;
use crate::notice::{Notice, NoticeKind};
use crate::ops::unpack::existing::FilesInUse;
use crate::ops::unpack::metadata_warnings::MetadataWarnings;
use crate::ops::unpack::options::{IfExists, UnpackOptions};
use crate::publish::place::LockedPlace;
use crate::read::open_set::OpenSet;
use crate::runtime::control::Control;
use tercet_text::show;

pub(super) struct Target<'a> {
    pub path: &'a Path,
    pub control: &'a Control,
    pub if_exists: IfExists,
    pub in_use: FilesInUse,
    /// A stream has no metadata, and gets what any new file would.
    pub holds_stream: bool,
    pub capabilities: FsCapabilities,
    pub device: u64,
    pub sync: TreeSync,
    pub metadata_warnings: MetadataWarnings,
    /// Whether an existing folder that was entered passes an ACL on to what is made in it.
    pub inherits_acls: AtomicBool,
    set_id: SetId,
    root: Dir,
    /// Keeps a second unpack of this set from using the same temporary names.
    lock: std::sync::Arc<LockedPlace>,
}

pub(super) fn require_local(path: &Path) -> Result<()> {
    if !path.as_os_str().is_empty()
        && !matches!(Address::parse(path.as_os_str()), Ok(Address::Local(_)))
    {
        let message = format!("{} is remote; files can be restored only into a folder", show(path));
        return Err(Error::usage(message).with_path(path));
    }
    Ok(())
}

impl<'a> Target<'a> {
    pub fn open(
        path: &'a Path,
        set: &'a OpenSet,
        extractor: &Extractor<'_>,
        options: &UnpackOptions,
    ) -> Result<Self> {
        let set_id = set.inventory.layout.id;
        let (place, name) = (Address::Local(path.into()), format!("unpack-{}", set_id.short()));
        let lock = LockedPlace::take(&place, name.as_bytes(), false, &set.control)?;
        let cannot_open = |cause| Error::io("open", path, cause);
        let root = Dir::open(path).map_err(cannot_open)?;
        let capabilities = FsCapabilities::probe(&root, &temporary_name(set_id, b""))
            .map_err(|cause| Error::io("write to", path, cause))?;
        Ok(Self {
            path,
            control: &set.control,
            if_exists: options.if_exists()?,
            in_use: FilesInUse::of(set, options),
            holds_stream: extractor.is_stream,
            capabilities,
            device: root.stat_self().map_err(cannot_open)?.id.device,
            sync: TreeSync::begin(&root).map_err(cannot_open)?,
            metadata_warnings: MetadataWarnings::default(),
            inherits_acls: has_default_acl(&root).into(),
            set_id,
            root,
            lock,
        })
    }

    pub fn cursor(&self) -> DirCursor<&Dir> {
        DirCursor::new(&self.root)
    }

    pub fn on_disk(&self, path: &ArchivePath) -> PathBuf {
        self.path.join(to_path(path))
    }

    pub fn temporary_name(&self, path: &ArchivePath) -> Vec<u8> {
        temporary_name(self.set_id, path)
    }

    /// Whether `error`, from making a link or a node, means that the target has no such thing.
    pub fn cannot_hold(&self, error: &io::Error) -> bool {
        match cause(error) {
            Cause::CannotLink => true,
            // `rclone mount` answers so.
            Cause::Device => !self.capabilities.has_modes,
            _ => is_unavailable(error),
        }
    }

    /// Makes an error that the next file would meet too end the run. Any other costs only `path`.
    pub fn stop_if_fatal<T>(
        &self,
        path: &ArchivePath,
        outcome: io::Result<T>,
    ) -> Result<io::Result<T>> {
        match outcome {
            Err(cause) if affects_whole_medium(&cause) => {
                Err(Error::io("write", self.on_disk(path), cause))
            }
            outcome => Ok(outcome),
        }
    }

    /// Makes all that was written so far durable.
    pub fn flush(&self) -> Result<()> {
        self.sync.flush().map_err(|cause| Error::io("sync", self.path, cause))
    }

    pub fn finish(&self) -> Result<()> {
        if !self.capabilities.has_modes && !self.holds_stream {
            let what = "has a file system without modes and owners, and may round times";
            let message = format!("{} {what}", show(self.path));
            self.control.warn(Notice::new(NoticeKind::Unsupported, message).with_path(self.path));
        }
        self.metadata_warnings.report(self.path, self.control);
        self.flush()?;
        self.lock.sync()
    }
}

/// It is the same in every run, so that a run replaces the temporary files of a killed one.
fn temporary_name(set_id: SetId, path: &[u8]) -> Vec<u8> {
    let hash = blake3::keyed_hash(&set_id.0, path).to_hex();
    [b".tercet-", &hash.as_bytes()[..24], b".tmp"].concat()
}
