//! The paths that the user named, and what they are called in the set.

use std::ffi::OsString;
use std::fs;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::Mode;

use crate::error::{Error, Result};
use crate::notice::NoticeKind;
use crate::runtime::control::Control;
use crate::text::show;
use crate::tree::cursor::Cursor;
use crate::tree::system;

pub(super) struct Input {
    given: PathBuf,
    folder: PathBuf,
    /// Its name in `folder`.
    disk_name: Vec<u8>,
    /// Its name in the set.
    pub name: Vec<u8>,
    pub device: u64,
}

impl Input {
    fn resolve(given: &Path, control: &Control) -> io::Result<Self> {
        // `.`, `..` and `link/` stand for the folder that they lead to.
        let text = given.as_os_str().as_bytes();
        let leads_on = given.file_name().is_none() || text.ends_with(b"/") || text.ends_with(b"/.");
        let real = if leads_on { fs::canonicalize(given)? } else { given.to_owned() };
        let metadata = fs::symlink_metadata(&real)?;
        let advice = match metadata.file_type() {
            kind if kind.is_symlink() => Some("a symbolic link, and only the link is packed"),
            kind if kind.is_file() || kind.is_dir() => None,
            _ => Some("a special file, and no data is read from it; for that use `pack - < FILE`"),
        };
        if let Some(advice) = advice {
            control.notice(NoticeKind::Skipped, format!("{} is {advice}", show(given)));
        }
        let name = given.file_name().or(real.file_name());
        let folder = real.parent().unwrap_or(&real);
        Ok(Self {
            given: given.to_owned(),
            folder: if folder.as_os_str().is_empty() { ".".into() } else { folder.to_owned() },
            disk_name: real.file_name().map_or(&b"."[..], OsStrExt::as_bytes).to_vec(),
            name: name.map_or(&b"root"[..], OsStrExt::as_bytes).to_vec(),
            device: metadata.dev(),
        })
    }

    /// Where an entry is, relative to the folder that holds the input.
    fn relative(&self, path: &[u8]) -> Vec<u8> {
        [&self.disk_name, &path[self.name.len()..]].concat()
    }

    /// Where an entry is, relative to the working folder.
    pub fn on_disk(&self, path: &[u8]) -> PathBuf {
        self.folder.join(OsString::from_vec(self.relative(path)))
    }

    /// An entry's path as the user would type it.
    pub fn as_given(&self, path: &[u8]) -> Vec<u8> {
        let (given, rest) = (self.given.as_os_str().as_bytes(), &path[self.name.len()..]);
        [given.strip_suffix(b"/").filter(|_| !rest.is_empty()).unwrap_or(given), rest].concat()
    }
}

/// The inputs, in the order given. Each must exist and have a name of its own.
pub(super) fn resolve(paths: &[&Path], control: &Control) -> Result<Vec<Input>> {
    let resolve = |path: &&Path| {
        Input::resolve(path, control).map_err(|cause| Error::io("read", path, cause))
    };
    paths.iter().map(resolve).collect()
}

/// Puts the inputs in the order of the set.
pub(super) fn sort(inputs: &mut [Input]) -> Result<()> {
    inputs.sort_by(|a, b| a.name.cmp(&b.name));
    match inputs.windows(2).find(|pair| pair[0].name == pair[1].name) {
        None => Ok(()),
        Some(pair) => Err(Error::usage(format!(
            "{} and {} would both restore as {}; pack a folder above them, or pack them apart",
            show(&pair[0].given),
            show(&pair[1].given),
            crate::text::escape(&pair[0].name)
        ))),
    }
}

/// Finds the entries of any input on disk.
#[derive(Default)]
pub(super) struct DirCache<'a>(Option<(&'a Path, Cursor<OwnedFd>)>);

impl<'a> DirCache<'a> {
    /// Calls `action` with the entry's folder and its name there.
    pub fn at<T>(
        &mut self,
        input: &'a Input,
        path: &[u8],
        action: impl FnOnce(std::os::fd::BorrowedFd<'_>, &[u8]) -> rustix::io::Result<T>,
    ) -> rustix::io::Result<T> {
        let cursor = match &mut self.0 {
            Some((folder, cursor)) if folder.as_os_str() == input.folder.as_os_str() => cursor,
            slot => {
                let root = rustix::fs::open(&input.folder, system::SEARCH, Mode::empty())?;
                &mut slot.insert((&input.folder, Cursor::new(root))).1
            }
        };
        let relative = input.relative(path);
        let (folder, name) = cursor.parent_of(&relative)?;
        action(folder, name)
    }

    pub fn open(&mut self, input: &'a Input, path: &[u8]) -> rustix::io::Result<OwnedFd> {
        self.at(input, path, |at, name| rustix::fs::openat(at, name, system::READ, Mode::empty()))
    }
}
