//! Paths, which Windows keeps as UTF-16 that need not be valid, and the volumes that they lie on.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::io;
use std::os::windows::ffi::OsStringExt;
use std::os::windows::fs::FileTypeExt;
use std::os::windows::io::AsRawHandle;
use std::path::{Component, Path, PathBuf, Prefix};
use std::ptr::null_mut;
use std::time::Duration;

use tercet_text::{NameRules, is_system_entry};
use windows_sys::Win32::Foundation::{ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION};
use windows_sys::Win32::Storage::FileSystem::*;

use super::api::{self, check, from_wide, has_code, to_wide};
use super::file::stat_file;
use crate::types::{FAT_MAX_FILE_LEN, FileSystem, Space, Stat};

const REPLACEMENT_CHARACTER: u16 = 0xfffd;

pub fn from_bytes(bytes: &[u8]) -> OsString {
    let mut units = Vec::with_capacity(bytes.len());
    let mut rest = bytes;
    while let Some(chunk) = rest.utf8_chunks().next() {
        units.extend(chunk.valid().encode_utf16());
        rest = &rest[chunk.valid().len()..];
        match *rest {
            [] => {}
            // A surrogate, written as UTF-8 would write it if that were allowed.
            [0xed, high @ 0xa0..=0xbf, low @ 0x80..=0xbf, ..] => {
                units.push(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
                rest = &rest[3..];
            }
            _ => {
                units.push(REPLACEMENT_CHARACTER);
                rest = &rest[chunk.invalid().len()..];
            }
        }
    }
    OsString::from_wide(&units)
}

pub fn is_single_name(name: &[u8]) -> bool {
    // A colon names a drive, or a hidden stream of another file.
    let leads_elsewhere = |byte: &u8| matches!(byte, b'/' | b'\\' | b':' | 0);
    let converts_exactly =
        || str::from_utf8(name).is_ok() || from_bytes(name).as_encoded_bytes() == name;
    !matches!(name, b"" | b"..") && !name.iter().any(leads_elsewhere) && converts_exactly()
}

pub fn stat(path: &Path) -> io::Result<Stat> {
    stat_file(&api::open(path, FILE_READ_ATTRIBUTES)?)
}

pub fn stat_no_follow(path: &Path) -> io::Result<Stat> {
    stat_file(&api::open_no_follow(path, FILE_READ_ATTRIBUTES)?)
}

pub fn canonicalize(path: &Path) -> io::Result<PathBuf> {
    match path.canonicalize() {
        Ok(real) => Ok(plain(real)),
        // RAM disks and some virtual drives cannot name the path of an open file.
        Err(_) if path.exists() => std::path::absolute(path),
        Err(error) => Err(error),
    }
}

/// The absolute path with the verbatim prefix, `\\?\`. With it a path may be over 260 characters
/// long, and Windows takes each name as it is.
pub fn verbatim(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let root = match prefix_of(&path) {
        Some(Prefix::Disk(letter)) => format!(r"\\?\{}:\", char::from(letter)).into(),
        Some(Prefix::UNC(server, share)) => share_root(r"\\?\UNC\", server, share),
        _ => return Ok(path),
    };
    Ok(with_root(root, &path))
}

/// The path without the prefix, unless one of its names needs it.
pub fn plain(path: PathBuf) -> PathBuf {
    let needs_prefix = |part: Component<'_>| matches!(part, Component::Normal(name) if !NameRules::WINDOWS.allows(name.as_encoded_bytes()));
    let root = match prefix_of(&path) {
        _ if path.components().any(needs_prefix) => return path,
        Some(Prefix::VerbatimDisk(letter)) => format!(r"{}:\", char::from(letter)).into(),
        Some(Prefix::VerbatimUNC(server, share)) => share_root(r"\\", server, share),
        _ => return path,
    };
    with_root(root, &path)
}

fn prefix_of(path: &Path) -> Option<Prefix<'_>> {
    match path.components().next()? {
        Component::Prefix(prefix) => Some(prefix.kind()),
        _ => None,
    }
}

fn share_root(start: &str, server: &OsStr, share: &OsStr) -> OsString {
    [start.as_ref(), server, r"\".as_ref(), share, r"\".as_ref()].into_iter().collect()
}

fn with_root(root: OsString, path: &Path) -> PathBuf {
    let mut rooted = PathBuf::from(root);
    rooted.extend(path.components().filter(|part| matches!(part, Component::Normal(_))));
    rooted
}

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

/// Runs a call that takes away the file at `path` as on Unix: whatever its read-only attribute says.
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

/// Expands `*` and `?`. `FindFirstFile` is not used, as it also matches short names, so that
/// `*.htm` finds `index.html`.
pub fn expand_wildcards(argument: &Path) -> Vec<PathBuf> {
    if !argument.components().any(|part| pattern_in(part).is_some()) {
        return vec![argument.into()];
    }
    let mut paths = vec![PathBuf::new()];
    for part in argument.components() {
        paths = match pattern_in(part) {
            Some(pattern) => paths.iter().flat_map(|folder| matches_in(folder, pattern)).collect(),
            None => paths.iter().map(|path| path.join(part)).collect(),
        };
    }
    paths.retain(|path| path.symlink_metadata().is_ok());
    paths.sort();
    if paths.is_empty() { vec![argument.into()] } else { paths }
}

fn pattern_in(part: Component<'_>) -> Option<&OsStr> {
    let Component::Normal(name) = part else { return None };
    name.as_encoded_bytes().iter().any(|byte| matches!(byte, b'*' | b'?')).then_some(name)
}

fn matches_in(folder: &Path, pattern: &OsStr) -> Vec<PathBuf> {
    // By long custom, `*.*` also means the names without a dot.
    let pattern = lower_case(if pattern == "*.*" { "*".as_ref() } else { pattern });
    let listed = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    let names = fs::read_dir(listed).into_iter().flatten().flatten().map(|entry| entry.file_name());
    // `E:\*` means the user's files, and not `System Volume Information`, which cannot be read.
    let is_drive_root = std::path::absolute(listed).is_ok_and(|path| path.parent().is_none());
    names
        .filter(|name| !(is_drive_root && is_system_entry(name.as_encoded_bytes())))
        .filter(|name| is_match(&pattern, &lower_case(name)))
        .map(|name| folder.join(name))
        .collect()
}

fn lower_case(name: &OsStr) -> Vec<char> {
    name.to_string_lossy().chars().map(|c| c.to_lowercase().next().unwrap_or(c)).collect()
}

fn is_match(pattern: &[char], name: &[char]) -> bool {
    // `matched[len]`: whether the pattern so far matches the first `len` characters.
    let mut matched = vec![false; name.len() + 1];
    matched[0] = true;
    for &wanted in pattern {
        if wanted == '*' {
            let shortest = matched.iter().position(|is_match| *is_match).unwrap_or(matched.len());
            matched[shortest..].fill(true);
        } else {
            for (index, &found) in name.iter().enumerate().rev() {
                matched[index + 1] = matched[index] && (wanted == '?' || wanted == found);
            }
            matched[0] = false;
        }
    }
    matched[name.len()]
}

const MAX_EXTENTS: usize = 64;

/// `path` is canonical.
pub fn file_system(path: &Path) -> io::Result<FileSystem> {
    let root = volume_root(path)?;
    let system_root = std::env::var_os("SystemRoot").and_then(|at| volume_root(at.as_ref()).ok());
    Ok(FileSystem {
        device: stat(path)?.id.device,
        is_root: system_root.as_ref() == Some(&root),
        max_file_len: is_fat(&root).then_some(FAT_MAX_FILE_LEN),
        mount_point: root,
    })
}

pub fn space(path: &Path) -> io::Result<Space> {
    // A quota is set for a folder, and the name of a share must end in a backslash.
    let folder = if path.is_dir() { verbatim(path)?.join("") } else { volume_root(path)? };
    let (folder, mut space) = (to_wide(folder), Space { available: 0, total: 0 });
    // SAFETY: the string ends in a zero, and the last result may be left out.
    check(unsafe {
        GetDiskFreeSpaceExW(folder.as_ptr(), &mut space.available, &mut space.total, null_mut())
    })?;
    Ok(space)
}

pub fn physical_disks(path: &Path) -> Vec<String> {
    let numbers = volume_root(path).and_then(|root| disk_numbers(&root)).unwrap_or_default();
    numbers.into_iter().map(|number| format!("PhysicalDrive{number}")).collect()
}

/// Such as `E:\` or `\\server\share\`.
fn volume_root(path: &Path) -> io::Result<PathBuf> {
    let path = to_wide(verbatim(path)?);
    let mut root = vec![0; path.len() + 260];
    // SAFETY: the string ends in a zero, and the buffer is as long as is stated.
    check(unsafe { GetVolumePathNameW(path.as_ptr(), root.as_mut_ptr(), root.len() as u32) })?;
    Ok(plain(from_wide(&root).into()).join(""))
}

fn is_fat(root: &Path) -> bool {
    let Ok(root) = api::open(root, FILE_READ_ATTRIBUTES) else { return false };
    let mut name = [0; 64];
    let (buffer, len, none) = (name.as_mut_ptr(), name.len() as u32, null_mut());
    // SAFETY: the handle is open, the buffer is as long as is stated, and the other results may be
    // left out.
    let outcome = check(unsafe {
        GetVolumeInformationByHandleW(
            root.as_raw_handle(),
            null_mut(),
            0,
            none,
            none,
            none,
            buffer,
            len,
        )
    });
    outcome.is_ok() && from_wide(&name).as_encoded_bytes().starts_with(b"FAT")
}

fn disk_numbers(root: &Path) -> io::Result<Vec<u32>> {
    let (root, mut name) = (to_wide(root), [0; 64]);
    // SAFETY: the string ends in a zero, and the buffer is as long as is stated.
    check(unsafe {
        GetVolumeNameForVolumeMountPointW(root.as_ptr(), name.as_mut_ptr(), name.len() as u32)
    })?;
    // With its backslash the name would open the volume's top folder, and not the volume.
    let name = from_wide(&name).to_string_lossy().trim_end_matches('\\').to_owned();
    let volume = api::open(name.as_ref(), 0)?;
    // VOLUME_DISK_EXTENTS: a count, then a disk number, an offset and a length for each extent.
    let mut words = [0; 1 + 3 * MAX_EXTENTS];
    api::control(&volume, IOCTL_VOLUME_GET_VOLUME_DISK_EXTENTS, &[], &mut words)?;
    let count = words[0] as u32 as usize;
    Ok(words[1..].chunks(3).take(count).map(|extent| extent[0] as u32).collect())
}

pub fn served_mount_points() -> Vec<PathBuf> {
    Vec::new()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drives_and_shares_gain_and_lose_the_prefix() {
        for (short, long) in [
            (r"E:\", r"\\?\E:\"),
            (r"E:\sets\a", r"\\?\E:\sets\a"),
            (r"\\server\share\", r"\\?\UNC\server\share\"),
            (r"\\server\share\a", r"\\?\UNC\server\share\a"),
        ] {
            assert_eq!(verbatim(Path::new(short)).unwrap().as_os_str(), long);
            assert_eq!(plain(long.into()).as_os_str(), short);
        }
        assert_eq!(verbatim(Path::new("E:/a/../b")).unwrap().as_os_str(), r"\\?\E:\b");
        assert_eq!(plain(r"\\?\E:\dot.".into()).as_os_str(), r"\\?\E:\dot.");
    }
}
