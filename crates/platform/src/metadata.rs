//! Sets owners, modes, times and extended attributes.

use std::fs::File;
use std::io;

use crate::dir::{Dir, checked};
use crate::sys;
use crate::types::Timestamp;

/// The entry whose metadata is to be set.
#[derive(Clone, Copy, Debug)]
pub enum Node<'a> {
    /// A file that is open for writing, or a folder from [`Dir::open_dir_for_metadata`].
    Open(&'a File),
    /// A name in a folder, for what must not be opened: a symbolic link, a pipe or a device.
    Named(&'a Dir, &'a [u8]),
}

impl<'a> Node<'a> {
    /// Sets the owner and the group. `None` and [`NO_OWNER`](crate::types::NO_OWNER) change
    /// nothing. This clears set-ID bits and capabilities. Unsupported on Windows.
    pub fn set_owner(self, uid: Option<u32>, gid: Option<u32>) -> io::Result<()> {
        self.to_sys()?.set_owner(uid, gid)
    }

    /// Sets the permission, set-ID and sticky bits, and never those of a link's target. Windows
    /// makes a file read-only if its owner may not write it, and ignores the rest.
    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        self.to_sys()?.set_mode(mode)
    }

    /// Sets the modification time.
    pub fn set_modified(self, time: Timestamp) -> io::Result<()> {
        self.to_sys()?.set_modified(time)
    }

    /// Sets an extended attribute. Unsupported on Windows.
    pub fn set_xattr(self, name: &[u8], value: &[u8]) -> io::Result<()> {
        self.to_sys()?.set_xattr(name, value)
    }

    /// Removes the access and default ACLs, such as those inherited from the parent folder. Having
    /// none is no error. Linux only: elsewhere ACLs are not packed, so inherited ones stay.
    pub fn remove_acls(self) -> io::Result<()> {
        self.to_sys()?.remove_acls()
    }

    fn to_sys(self) -> io::Result<sys::Node<'a>> {
        Ok(match self {
            Self::Open(file) => sys::Node::Open(file),
            Self::Named(dir, name) => sys::Node::Named(&dir.0, checked(name)?),
        })
    }
}

/// Whether this attribute is a Linux ACL. Setting one also sets the mode, which can take away the
/// right to set other attributes.
pub fn is_acl(xattr_name: &[u8]) -> bool {
    xattr_name.starts_with(b"system.posix_acl_")
}

/// Whether what is created in `dir` inherits an ACL that [`Node::remove_acls`] would remove.
pub fn has_default_acl(dir: &Dir) -> bool {
    sys::has_default_acl(&dir.0)
}

/// Gives the file at `to` the mode, owner and (on Linux) ACL of the file at `from`, as far as this
/// user and the file system can. If the group cannot be kept, the new one gets no more rights than
/// others had. Windows copies the read-only attribute.
pub use sys::copy_permissions;
