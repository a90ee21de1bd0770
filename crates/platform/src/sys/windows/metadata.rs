//! Sets the two things that Windows has in common with Unix: the time, and whether a file is read-only.

use std::fs::{self, File};
use std::io;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::ptr::null;

use windows_sys::Win32::Foundation::FILETIME;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_READ_ATTRIBUTES, FILE_WRITE_ATTRIBUTES, SetFileTime,
};

use super::api::{self, check};
use super::dir::Dir;
use super::error::lacks;
use super::stat::to_ticks;
use crate::types::{NO_OWNER, Timestamp};

#[derive(Clone, Copy)]
pub enum Node<'a> {
    Open(&'a File),
    Named(&'a Dir, &'a [u8]),
}

impl Node<'_> {
    pub fn set_owner(self, uid: Option<u32>, gid: Option<u32>) -> io::Result<()> {
        if [uid, gid].into_iter().flatten().all(|id| id == NO_OWNER) {
            return Ok(());
        }
        Err(lacks("numeric owners"))
    }

    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        self.with_handle(|file| {
            let metadata = file.metadata()?;
            let (mut permissions, is_read_only) = (metadata.permissions(), mode & 0o200 == 0);
            // On a folder the attribute means something else.
            if !metadata.is_file() || permissions.readonly() == is_read_only {
                return Ok(());
            }
            permissions.set_readonly(is_read_only);
            file.set_permissions(permissions)
        })
    }

    pub fn set_modified(self, time: Timestamp) -> io::Result<()> {
        let ticks = to_ticks(time).ok_or_else(|| lacks("dates before 1601 or after 30828"))?;
        let time = FILETIME { dwLowDateTime: ticks as u32, dwHighDateTime: (ticks >> 32) as u32 };
        self.with_handle(|file| {
            // SAFETY: the handle is open, and a null time is one that stays as it is.
            check(unsafe { SetFileTime(file.as_raw_handle(), null(), null(), &time) })
        })
    }

    pub fn set_xattr(self, _: &[u8], _: &[u8]) -> io::Result<()> {
        Err(lacks("extended attributes of this kind"))
    }

    pub fn remove_acls(self) -> io::Result<()> {
        Ok(())
    }

    fn with_handle(self, call: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let access = FILE_READ_ATTRIBUTES | FILE_WRITE_ATTRIBUTES;
        match self {
            Self::Open(file) => call(file),
            Self::Named(dir, name) => call(&api::open_no_follow(&dir.child(name), access)?),
        }
    }
}

pub fn has_default_acl(_: &Dir) -> bool {
    false
}

pub fn copy_permissions(from: &Path, to: &Path) -> io::Result<()> {
    let mut permissions = fs::metadata(to)?.permissions();
    permissions.set_readonly(fs::metadata(from)?.permissions().readonly());
    fs::set_permissions(to, permissions)
}
