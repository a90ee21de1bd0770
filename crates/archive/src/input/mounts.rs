//! FUSE and network mounts among the inputs. One can be another user's, be dead, or never answer.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tercet_format::ArchivePath;
use tercet_platform::dir::Dir;
use tercet_platform::disk::{answers_within, served_mount_points};
use tercet_platform::error::cause;
use tercet_platform::path::{canonicalize, from_bytes, to_bytes};
use tercet_platform::types::Cause;

use crate::diagnostics::error::{Error, Result};
use crate::input::inputs::Input;

/// A file server may have to wake its disks.
const PATIENCE: Duration = Duration::from_secs(30);
/// For a mount of which only the folder itself would be packed.
const PATIENCE_IF_UNWANTED: Duration = Duration::from_secs(2);

pub(crate) struct ServedMounts(Vec<PathBuf>);

impl ServedMounts {
    /// Fails if one of the `inputs` lies on a mount that is dead, or does not answer.
    pub fn find(inputs: &[&Path]) -> Result<Self> {
        let mounts = served_mount_points();
        for mount in &mounts {
            let is_on_it =
                |input: &&Path| std::path::absolute(input).is_ok_and(|it| it.starts_with(mount));
            if inputs.iter().any(is_on_it) {
                let is_alive =
                    await_answer(mount, PATIENCE).and_then(|()| check_server(mount.read_dir()));
                is_alive.map_err(|cause| Error::io("read", mount, cause))?;
            }
        }
        Ok(Self(mounts))
    }

    /// The mount point that has `path` in the set, if it is one. This does not touch it.
    pub fn at(&self, input: &Input, path: &ArchivePath) -> Option<&Path> {
        let has_name = |mount: &&PathBuf| mount.file_name().map(to_bytes) == Some(path.name());
        let is_there = |mount: &&PathBuf| {
            let below = from_bytes(&input.below_folder(path));
            canonicalize(input.folder()).is_ok_and(|folder| folder.join(below) == **mount)
        };
        self.0.iter().filter(has_name).find(is_there).map(PathBuf::as_path)
    }
}

/// Says what is wrong with `mount`, which is `name` in `folder`, if it cannot be used at all.
pub(super) fn check_mount(
    mount: &Path,
    folder: &Dir,
    name: &[u8],
    is_wanted: bool,
) -> io::Result<()> {
    await_answer(mount, if is_wanted { PATIENCE } else { PATIENCE_IF_UNWANTED })?;
    // A dead mount can still be described from the cache.
    let described = folder.stat(name).map(drop);
    let is_private = described.as_ref().is_err_and(|error| cause(error) == Cause::AccessDenied);
    match described.and_then(|()| folder.open_dir_for_metadata(name)) {
        Err(error) if is_private => Err(io::Error::new(
            error.kind(),
            "it is a mount that only its own user can enter; exclude it, or all other file systems",
        )),
        opened => check_server(opened),
    }
}

fn check_server<T>(opened: io::Result<T>) -> io::Result<()> {
    match opened {
        Err(error) if cause(&error) == Cause::Disconnected => Err(io::Error::new(
            error.kind(),
            "it is a mount whose server has gone; unmount it, or mount it again",
        )),
        _ => Ok(()),
    }
}

fn await_answer(mount: &Path, patience: Duration) -> io::Result<()> {
    if answers_within(mount, patience) {
        return Ok(());
    }
    let reason = format!("it is a mount that gave no answer for {} seconds", patience.as_secs());
    Err(io::Error::new(io::ErrorKind::TimedOut, reason))
}
