//! `sftp://[user@]host[:port]/path`.
//!
//! ssh may pass the host and user to a shell, as in a `ProxyCommand`. So both are limited to
//! characters that mean nothing to a shell, and neither can start with a dash.

use std::fmt;
use std::net::Ipv6Addr;
use std::num::NonZeroU16;

use super::remote_path::RemotePath;
use crate::error::{Error, Result};

const SYNTAX: &str = "sftp://[user@]host[:port]/path";

/// The checked parts of an `sftp://` URL.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SftpAddress {
    pub(crate) user: Option<String>,
    /// A name, an alias from ssh's configuration, or an IP address without brackets.
    pub(crate) host: String,
    pub(crate) port: Option<NonZeroU16>,
    /// Absolute. A first part of `~` stands for the home folder.
    pub(crate) path: RemotePath,
}

impl SftpAddress {
    pub(super) fn parse(after_scheme: &str) -> Result<Self> {
        let (authority, path) =
            after_scheme.split_at(after_scheme.find('/').unwrap_or(after_scheme.len()));
        let (user, host_and_port) = match authority.rsplit_once('@') {
            Some((user, rest)) => (Some(parse_user(user)?), rest),
            None => (None, authority),
        };
        let (host, port) = match host_and_port.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, Some(parse_port(port)?)),
            _ => (host_and_port, None),
        };
        let host = parse_host(host)?;
        if path.is_empty() {
            return Err(invalid("has no path (/~/backup is backup in the home folder)"));
        }
        Ok(Self { user, host, port, path: RemotePath::parse(path)? })
    }

    pub(crate) fn child(&self, name: &str) -> Self {
        Self { path: self.path.child(name), ..self.clone() }
    }

    pub(super) fn parent_and_name(&self) -> Option<(Self, &str)> {
        let (path, name) = self.path.parent_and_name()?;
        Some((Self { path, ..self.clone() }, name))
    }
}

impl fmt::Display for SftpAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("sftp://")?;
        if let Some(user) = &self.user {
            write!(f, "{user}@")?;
        }
        if self.host.contains(':') {
            write!(f, "[{}]", self.host)?;
        } else {
            f.write_str(&self.host)?;
        }
        if let Some(port) = self.port {
            write!(f, ":{port}")?;
        }
        self.path.fmt(f)
    }
}

/// The error for scp's `user@host:path` and restic's `sftp:host:path`. It shows the URL to use.
pub(super) fn not_a_url(text: &str) -> Error {
    let url =
        text.strip_prefix("sftp:").unwrap_or(text).split_once(':').and_then(|(login, path)| {
            let home = if path.starts_with(['/', '~']) { "" } else { "~/" };
            SftpAddress::parse(&format!("{login}/{home}{path}")).ok()
        });
    let url = url.map_or_else(|| SYNTAX.into(), |url| url.to_string());
    Error::invalid(format!(
        "host:path addresses are not supported; for a server write {url}, \
         and for a local folder start the name with ./"
    ))
}

fn parse_user(user: &str) -> Result<String> {
    if user.contains(':') {
        return Err(invalid("cannot hold a password (ssh asks for one if it needs one)"));
    }
    if !is_plain_word(user, "._-@+") {
        return Err(invalid("has a user name that is not letters, digits and . _ - @ +"));
    }
    Ok(user.into())
}

fn parse_host(host: &str) -> Result<String> {
    match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(ip) if ip.parse::<Ipv6Addr>().is_ok() => Ok(ip.into()),
        None if is_plain_word(host, "._-") => Ok(host.into()),
        _ => Err(invalid("has no valid host name")),
    }
}

fn parse_port(port: &str) -> Result<NonZeroU16> {
    port.parse().map_err(|_| invalid("has no port from 1 to 65535 after its colon"))
}

fn is_plain_word(word: &str, punctuation: &str) -> bool {
    !word.is_empty()
        && !word.starts_with('-')
        && word.chars().all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

fn invalid(problem: &str) -> Error {
    Error::invalid(format!("the sftp:// address {problem}; write it as {SYNTAX}"))
}
