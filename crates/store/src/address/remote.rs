//! The three kinds of remote address.

use std::ffi::OsString;
use std::fmt;
use std::net::Ipv6Addr;
use std::num::NonZeroU16;

use percent_encoding::percent_decode_str;

use tercet_text::shell_quote;

use crate::error::{Error, Result};

/// A path on another machine. Its separator is `/` on every system.
///
/// It has one spelling: no empty or `.` part, and no slash at the end unless it is the root.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RemotePath(pub String);

impl RemotePath {
    fn parse(text: &str) -> Result<Self> {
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

    pub fn parent_and_name(&self) -> Option<(Self, OsString)> {
        let (parent, name) = match self.0.rsplit_once('/') {
            Some(("", name)) => ("/", name),
            Some(parts) => parts,
            None => ("", self.0.as_str()),
        };
        (!name.is_empty()).then(|| (Self(parent.into()), name.into()))
    }
}

impl fmt::Display for RemotePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The checked parts of `s3://bucket/prefix[?profile=NAME]`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct BucketAddress {
    pub(crate) bucket: String,
    /// Has no slash at either end, and is empty at the top of the bucket.
    pub(crate) prefix: RemotePath,
    pub(crate) profile: Option<String>,
}

impl BucketAddress {
    pub(super) fn parse(after_scheme: &str) -> Result<Self> {
        let (location, profile) = match after_scheme.split_once('?') {
            Some((location, query)) => (location, Some(parse_profile(query)?)),
            None => (after_scheme, None),
        };
        let (bucket, prefix) = location.split_once('/').unwrap_or((location, ""));
        // The name becomes part of a URL, where anything else could lead to another host.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        if !bucket.starts_with(|c: char| c.is_ascii_alphanumeric()) || !bucket.chars().all(is_plain)
        {
            return Err(Error::invalid(
                "s3:// must be followed by a bucket name of letters, digits, dots and dashes; \
                 keys and endpoints belong in the environment or in a profile",
            ));
        }
        let prefix = prefix.trim_end_matches('/');
        if !prefix.is_empty() && !prefix.split('/').all(is_key_segment) {
            return Err(Error::invalid(format!(
                "the prefix in s3://{bucket} has an empty part, a . or .. or a control character; \
                 write it as s3://{bucket}/folder/subfolder"
            )));
        }
        Ok(Self { bucket: bucket.into(), prefix: RemotePath(prefix.into()), profile })
    }
}

impl fmt::Display for BucketAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}", self.bucket)?;
        if !self.prefix.0.is_empty() {
            write!(f, "/{}", self.prefix)?;
        }
        if let Some(profile) = &self.profile {
            write!(f, "?profile={profile}")?;
        }
        Ok(())
    }
}

fn parse_profile(query: &str) -> Result<String> {
    let is_plain = |c: char| c.is_alphanumeric() || "-_.@+:/%".contains(c);
    match query.strip_prefix("profile=") {
        Some(name) if !name.is_empty() && name.chars().all(is_plain) => Ok(name.into()),
        _ => Err(Error::invalid(
            "an s3:// address takes only ?profile=NAME; \
             keys and endpoints belong in the environment or in that profile",
        )),
    }
}

fn is_key_segment(segment: &str) -> bool {
    !matches!(segment, "" | "." | "..") && !segment.contains(char::is_control)
}

const SFTP_SYNTAX: &str = "sftp://[user@]host[:port]/path";

/// The checked parts of `sftp://[user@]host[:port]/path`.
///
/// ssh may pass the host and user to a shell, as in a `ProxyCommand`. OpenSSH checks them
/// only since 9.6, so they are checked here by its rules.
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
            return Err(invalid_sftp("has no path (/~/backup is backup in the home folder)"));
        }
        Ok(Self { user, host, port, path: RemotePath::parse(path)? })
    }
}

impl fmt::Display for SftpAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("sftp://")?;
        if let Some(user) = &self.user {
            let encoded = user.replace('%', "%25").replace('/', "%2F").replace(':', "%3A");
            write!(f, "{encoded}@")?;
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

/// The error for an address as scp, restic or rclone write it. It shows what to write instead.
pub(super) fn lacks_prefix(text: &str) -> Error {
    let (login, path) =
        text.strip_prefix("sftp:").unwrap_or(text).split_once(':').unwrap_or_default();
    let home = if path.starts_with(['/', '~']) { "" } else { "~/" };
    let url = SftpAddress::parse(&format!("{login}/{home}{path}")).ok();
    let url = url.map_or_else(|| SFTP_SYNTAX.into(), |url| url.to_string());
    Error::invalid(match text.starts_with("sftp:") || login.contains('@') {
        true => format!(
            "host:path addresses are not supported; for a server write {url}, \
             and for a local folder start the name with ./"
        ),
        false => format!(
            "{text} looks like a remote without its prefix; for an rclone remote write \
             {}, for a server {}, and for a local folder {}",
            shell_quote(format!("{RCLONE_PREFIX}{text}").as_ref()),
            shell_quote(url.as_ref()),
            shell_quote(format!("./{text}").as_ref()),
        ),
    })
}

/// As in ssh's own URLs, `%5C` stands for a backslash.
fn parse_user(user: &str) -> Result<String> {
    if user.contains(':') {
        return Err(invalid_sftp("cannot hold a password (ssh asks for one if it needs one)"));
    }
    let user = percent_decode_str(user).decode_utf8().unwrap_or_default();
    if !is_inert(&user) || user.contains(" -") || user.ends_with('\\') {
        return Err(invalid_sftp("has a user name that ssh does not accept"));
    }
    Ok(user.into())
}

fn parse_host(host: &str) -> Result<String> {
    let is_name = |name: &str| is_inert(name) && !name.contains([' ', '\\', ',', ':', '[', ']']);
    let is_ipv6 = |text: &str| match text.split_once('%') {
        Some((ip, zone)) => ip.parse::<Ipv6Addr>().is_ok() && is_name(zone),
        None => text.parse::<Ipv6Addr>().is_ok(),
    };
    match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(ip) if is_ipv6(ip) => Ok(ip.into()),
        None if is_name(host) => Ok(host.into()),
        _ => Err(invalid_sftp("has no valid host name")),
    }
}

fn parse_port(port: &str) -> Result<NonZeroU16> {
    port.parse().map_err(|_| invalid_sftp("has no port from 1 to 65535 after its colon"))
}

/// Whether it can be neither an option for ssh nor a command for a shell.
fn is_inert(word: &str) -> bool {
    let is_special = |c: char| c.is_control() || "'`\"$;&<>|(){}".contains(c);
    !word.is_empty() && !word.starts_with('-') && !word.contains(is_special)
}

fn invalid_sftp(problem: &str) -> Error {
    Error::invalid(format!("the sftp:// address {problem}; write it as {SFTP_SYNTAX}"))
}

pub(super) const RCLONE_PREFIX: &str = "rclone:";

/// The checked parts of `rclone:REMOTE:PATH`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RcloneAddress {
    pub(crate) remote: String,
    pub(crate) path: RemotePath,
}

impl RcloneAddress {
    pub(super) fn parse(after_prefix: &str) -> Result<Self> {
        match after_prefix.split_once(':') {
            Some((remote, path)) if is_rclone_name(remote) => {
                Ok(Self { remote: remote.into(), path: RemotePath::parse(path)? })
            }
            _ => Err(Error::invalid(
                "an rclone address is rclone:REMOTE:PATH, where REMOTE is a name that \
                 `rclone listremotes` shows; put any settings in rclone's configuration",
            )),
        }
    }
}

/// rclone also accepts settings in place of a name. They can hold secrets and commands.
pub(super) fn is_rclone_name(name: &str) -> bool {
    let is_plain = |c: char| c.is_alphanumeric() || "_-.+@ ".contains(c);
    !name.is_empty() && !name.starts_with(['-', ' ']) && name.chars().all(is_plain)
}

impl fmt::Display for RcloneAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{RCLONE_PREFIX}{}:{}", self.remote, self.path)
    }
}
