//! A path on another machine. Its separator is `/` on every system.

use std::fmt;

use crate::error::{Error, Result};

/// Has one spelling: no empty or `.` part, and no slash at the end unless it is the root.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RemotePath(String);

impl RemotePath {
    pub fn parse(text: &str) -> Result<Self> {
        let parts: Vec<_> = text.split('/').filter(|part| !matches!(*part, "" | ".")).collect();
        if parts.contains(&"..") || text.contains(char::is_control) {
            return Err(Error::invalid(
                "a remote path cannot contain .. or a control character; write the path in full",
            ));
        }
        let root = if text.starts_with('/') { "/" } else { "" };
        Ok(Self(format!("{root}{}", parts.join("/"))))
    }

    pub fn child(&self, name: &str) -> Self {
        match self.0.as_str() {
            top @ ("" | "/") => Self(format!("{top}{name}")),
            folder => Self(format!("{folder}/{name}")),
        }
    }

    pub fn parent_and_name(&self) -> Option<(Self, &str)> {
        let (parent, name) = match self.0.rsplit_once('/') {
            Some(("", name)) => ("/", name),
            Some(parts) => parts,
            None => ("", self.0.as_str()),
        };
        (!name.is_empty()).then(|| (Self(parent.into()), name))
    }
}

impl fmt::Display for RemotePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
