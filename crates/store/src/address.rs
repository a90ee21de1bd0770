//! Where a place or file is: a local path, or an `s3://`, `sftp://` or `rclone:` address.
//!
//! Addresses are recorded in manifests, so they hold no secret. The errors here quote no part of
//! a refused address that might be one.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};

use crate::address::remote::{
    BucketAddress, RCLONE_PREFIX, RcloneAddress, RemotePath, SftpAddress, is_rclone_name,
    lacks_prefix,
};
use crate::error::{Error, ErrorKind, Result};

pub(crate) mod remote;

/// Where a place, or a file in one, is.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Address {
    /// A path on this machine.
    Local(PathBuf),
    /// A prefix or object in an S3-compatible store.
    Bucket(BucketAddress),
    /// A path on an SSH server.
    Sftp(SftpAddress),
    /// A path on a remote from the user's rclone configuration.
    Rclone(RcloneAddress),
}

enum PathMut<'a> {
    Local(&'a mut PathBuf),
    Remote(&'a mut RemotePath),
}

impl Address {
    /// Reads a remote address or a path. Text that looks like any other kind of remote address is
    /// refused, so that it does not become a local folder by mistake.
    pub fn parse(text: &OsStr) -> Result<Self> {
        if text.is_empty() {
            return Err(Error::invalid("a place cannot be empty; write . for this folder"));
        }
        let address = match url_scheme(text) {
            Some(scheme) => Self::parse_url(scheme, text)?,
            None if !looks_remote(text) => Self::Local(text.into()),
            None if starts_with_existing_name(text) => Self::Local(Path::new(".").join(text)),
            None => match utf8(text)?.strip_prefix(RCLONE_PREFIX) {
                Some(rest) => Self::Rclone(RcloneAddress::parse(rest)?),
                None => return Err(lacks_prefix(utf8(text)?)),
            },
        };
        let is_built = match address {
            Self::Local(_) => true,
            Self::Bucket(_) => cfg!(feature = "s3"),
            Self::Sftp(_) | Self::Rclone(_) => cfg!(feature = "sftp"),
        };
        if is_built { Ok(address) } else { Err(address.not_built()) }
    }

    fn parse_url(scheme: &str, url: &OsStr) -> Result<Self> {
        let rest = || utf8(url).map(|url| &url[scheme.len() + "://".len()..]);
        match scheme.to_ascii_lowercase().as_str() {
            "s3" => BucketAddress::parse(rest()?).map(Self::Bucket),
            "sftp" => SftpAddress::parse(rest()?).map(Self::Sftp),
            _ => Err(Error::invalid(format!(
                "{scheme}:// is not supported; use a folder, s3://, sftp:// or rclone:REMOTE:PATH"
            ))),
        }
    }

    /// Whether it is reached over a network, so that each read costs time and perhaps money.
    pub fn is_remote(&self) -> bool {
        !matches!(self, Self::Local(_))
    }

    /// Whether only the user may ask for it. A manifest can come from a stranger, so it must not
    /// choose a host to log in to or a remote to use. A bucket's server comes from the user's own
    /// settings.
    pub fn needs_explicit_naming(&self) -> bool {
        matches!(self, Self::Sftp(_) | Self::Rclone(_))
    }

    /// The text that [`Address::parse`] turns back into this address.
    pub fn to_os_string(&self) -> OsString {
        match self {
            Self::Local(path) if url_scheme(path.as_os_str()).is_some() => {
                // Without doubled slashes it is the same path, and no longer looks like a URL.
                Self::Local(path.components().collect()).to_os_string()
            }
            Self::Local(path) if looks_remote(path.as_os_str()) => Path::new(".").join(path).into(),
            Self::Local(path) => path.into(),
            remote => remote.to_string().into(),
        }
    }

    /// Names the file `name` of this place in a message.
    pub fn child_display(&self, name: &OsStr) -> String {
        let mut child = self.clone();
        match child.path_mut() {
            PathMut::Local(path) => path.push(name),
            PathMut::Remote(path) => *path = path.child(&name.to_string_lossy()),
        }
        child.to_string()
    }

    /// The same place, spelled so that equal places compare equal from any working folder.
    pub fn absolute(&self) -> Self {
        match self {
            Self::Local(path) => Self::Local(canonical_where_it_exists(path)),
            remote => remote.clone(),
        }
    }

    /// Splits off the last name, if there is one.
    pub fn parent_and_name(&self) -> Option<(Self, OsString)> {
        let mut parent = self.clone();
        let name;
        match parent.path_mut() {
            PathMut::Local(path) => {
                (name, *path) = (path.file_name()?.into(), parent_folder(path).into());
            }
            PathMut::Remote(path) => (*path, name) = path.parent_and_name()?,
        }
        Some((parent, name))
    }

    fn path_mut(&mut self) -> PathMut<'_> {
        match self {
            Self::Local(path) => PathMut::Local(path),
            Self::Bucket(BucketAddress { prefix: path, .. })
            | Self::Sftp(SftpAddress { path, .. })
            | Self::Rclone(RcloneAddress { path, .. }) => PathMut::Remote(path),
        }
    }

    /// The error for an address whose cargo feature is off.
    pub(crate) fn not_built(&self) -> Error {
        let feature = if matches!(self, Self::Bucket(_)) { "s3" } else { "sftp" };
        let reason =
            format_args!("this tercet was built without the {feature} feature; rebuild it");
        Error::cannot(ErrorKind::Config, "use", self, reason)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(f),
            Self::Bucket(bucket) => f.pad(&bucket.to_string()),
            Self::Sftp(server) => f.pad(&server.to_string()),
            Self::Rclone(remote) => f.pad(&remote.to_string()),
        }
    }
}

fn utf8(text: &OsStr) -> Result<&str> {
    text.to_str().ok_or_else(|| Error::invalid("a remote address must be valid UTF-8"))
}

/// Whether it starts with `rclone:`, or as rclone, scp and restic write a remote: `NAME:` or
/// `user@host:`. A time of day and a title such as `Rome: day 1` do not count, nor does a drive letter.
fn looks_remote(text: &OsStr) -> bool {
    let text = text.to_string_lossy();
    let Some((name, rest)) = text.split_once(':') else {
        return false;
    };
    let is_login = name.split_once('@').is_some_and(|(user, host)| {
        let is_path = name.contains(['/', ' ']) || (cfg!(windows) && name.contains('\\'));
        !user.is_empty() && !host.is_empty() && !is_path
    });
    let minutes = rest.bytes().take_while(u8::is_ascii_digit).count();
    let before_hour = name.trim_end_matches(|c: char| c.is_ascii_digit());
    // One digit after a letter, as in `b2` and `s3`, ends a name and is no hour.
    let has_hour = match name.len() - before_hour.len() {
        1 => !before_hour.ends_with(char::is_alphabetic),
        digits => digits > 1,
    };
    let is_time = has_hour && minutes == 2;
    let is_prose = rest.starts_with(' ') || rest.starts_with("//") || is_time;
    let is_drive = cfg!(windows) && name.len() == 1;
    is_login
        || matches!(name, "rclone" | "sftp")
        || (is_rclone_name(name) && !is_prose && !is_drive)
}

fn starts_with_existing_name(path: &OsStr) -> bool {
    Path::new(path).iter().next().is_some_and(|first| Path::new(first).exists())
}

fn url_scheme(text: &OsStr) -> Option<&str> {
    let bytes = text.as_encoded_bytes();
    let end = bytes.windows(3).position(|window| window == b"://")?;
    let scheme = str::from_utf8(&bytes[..end]).ok()?;
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    let is_drive_letter = cfg!(windows) && scheme.len() == 1;
    let is_scheme =
        scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && scheme.chars().all(is_plain);
    (is_scheme && !is_drive_letter).then_some(scheme)
}

fn canonical_where_it_exists(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let resolved = path.ancestors().find_map(|ancestor| {
        let mut resolved = tercet_platform::path::canonicalize(ancestor).ok()?;
        resolved.extend(path.strip_prefix(ancestor).ok()?);
        Some(resolved)
    });
    resolved.unwrap_or(path)
}

/// Like [`Path::parent`], but always a path that can be opened.
pub(crate) fn parent_folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Refuses a file name that would lead out of its place.
pub(crate) fn check_name(place: &Address, name: &OsStr) -> Result<()> {
    let bytes = name.as_encoded_bytes();
    if matches!(bytes, b"" | b"." | b"..") || bytes.contains(&b'/') || bytes.contains(&0) {
        return Err(Error::invalid(format!(
            "{name:?} cannot name a file in {place}; choose a plain name without a slash"
        )));
    }
    Ok(())
}
