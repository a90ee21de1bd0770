//! `rclone:REMOTE:PATH`.

use std::fmt;

use super::remote_path::RemotePath;
use crate::error::{Error, Result};

pub(super) const PREFIX: &str = "rclone:";

/// The checked parts of an `rclone:` address.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RcloneAddress {
    pub(crate) remote: String,
    pub(crate) path: RemotePath,
}

impl RcloneAddress {
    pub(super) fn parse(after_prefix: &str) -> Result<Self> {
        // rclone also accepts settings in place of a name. They can hold secrets and commands.
        let is_plain = |c: char| c.is_alphanumeric() || "_-.+@ ".contains(c);
        let is_name = |name: &str| {
            !name.is_empty() && !name.starts_with(['-', ' ']) && name.chars().all(is_plain)
        };
        match after_prefix.split_once(':') {
            Some((remote, path)) if is_name(remote) => {
                Ok(Self { remote: remote.into(), path: RemotePath::parse(path)? })
            }
            _ => Err(Error::invalid(
                "an rclone address is rclone:REMOTE:PATH, where REMOTE is a name that \
                 `rclone listremotes` shows; put any settings in rclone's configuration",
            )),
        }
    }

    pub(crate) fn child(&self, name: &str) -> Self {
        Self { path: self.path.child(name), ..self.clone() }
    }

    pub(crate) fn parent_and_name(&self) -> Option<(Self, &str)> {
        let (path, name) = self.path.parent_and_name()?;
        Some((Self { path, ..self.clone() }, name))
    }
}

impl fmt::Display for RcloneAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PREFIX}{}:{}", self.remote, self.path)
    }
}
