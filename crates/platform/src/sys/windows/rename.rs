//! Renames and removes files as Unix does: whatever the read-only attribute says.

use std::fs;
use std::io;
use std::os::windows::fs::FileTypeExt;
use std::path::Path;
use std::time::Duration;

use windows_sys::Win32::Foundation::{ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION};
use windows_sys::Win32::Storage::FileSystem::MoveFileExW;

use super::api::{check, has_code, to_wide};

/// Virus scanners and indexers hold a new file for a moment. These are the waits, in milliseconds.
const RETRY_DELAYS: [u64; 5] = [10, 30, 100, 300, 1000];

pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    match fs::symlink_metadata(to).map(|found| found.file_type()) {
        Ok(kind) if kind.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
        // Windows counts a link to a folder as a folder, which nothing can replace.
        Ok(kind) if kind.is_symlink_dir() => fs::remove_dir(to)?,
        _ => {}
    }
    despite_read_only(to, || fs::rename(from, to))
}

/// Both paths are verbatim.
pub fn rename_no_replace(from: &Path, to: &Path) -> io::Result<()> {
    let (from, to) = (to_wide(from), to_wide(to));
    // SAFETY: both strings end in a zero.
    retry_while_in_use(|| check(unsafe { MoveFileExW(from.as_ptr(), to.as_ptr(), 0) }))
}

pub fn remove_file(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path)?.file_type() {
        kind if kind.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        kind if kind.is_symlink_dir() => fs::remove_dir(path),
        _ => despite_read_only(path, || fs::remove_file(path)),
    }
}

/// Runs a call that takes away the file at `path`.
fn despite_read_only(path: &Path, call: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let original = fs::symlink_metadata(path).ok().filter(fs::Metadata::is_file);
    let original = original.map(|file| file.permissions()).filter(fs::Permissions::readonly);
    let Some(original) = original else { return retry_while_in_use(call) };
    let mut writable = original.clone();
    #[expect(clippy::permissions_set_readonly_false, reason = "the lint is about Unix")]
    writable.set_readonly(false);
    fs::set_permissions(path, writable)?;
    retry_while_in_use(call).inspect_err(|_| drop(fs::set_permissions(path, original)))
}

fn retry_while_in_use(call: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let may_be_in_use = |error: &io::Error| {
        has_code(error, ERROR_SHARING_VIOLATION) || has_code(error, ERROR_ACCESS_DENIED)
    };
    for delay in RETRY_DELAYS {
        match call() {
            Err(error) if may_be_in_use(&error) => std::thread::sleep(Duration::from_millis(delay)),
            outcome => return outcome,
        }
    }
    call()
}
