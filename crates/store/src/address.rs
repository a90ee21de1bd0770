//! Where a place or file is: a path, or `s3://bucket/prefix[?profile=NAME]`.
//!
//! Addresses are recorded in manifests, so they can hold neither an endpoint nor a secret. The
//! errors here quote no part of a refused URL that might be one.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};

use crate::{Error, ErrorKind, Result};

/// Where a place, or a file in one, is.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Address {
    /// A path on this machine.
    Local(PathBuf),
    /// A prefix or object in an S3-compatible store.
    Bucket(BucketAddress),
}

/// The checked parts of an `s3://` URL.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct BucketAddress {
    pub(crate) bucket: String,
    /// Has no slash at either end, and is empty at the top of the bucket.
    pub(crate) prefix: String,
    pub(crate) profile: Option<String>,
}

impl Address {
    /// Reads an `s3://` URL or a path. Other URLs are refused.
    pub fn parse(text: &OsStr) -> Result<Self> {
        if text.is_empty() {
            return Err(invalid("a place cannot be empty; write . for this folder"));
        }
        let Some(scheme) = url_scheme(text) else {
            return Ok(Self::Local(text.into()));
        };
        if !scheme.eq_ignore_ascii_case("s3") {
            return Err(invalid(format!(
                "{scheme}:// is no kind of place; give a folder or s3://bucket/prefix"
            )));
        }
        if !cfg!(feature = "s3") {
            return Err(buckets_not_built());
        }
        let url = text.to_str().ok_or_else(|| invalid("an s3:// address must be valid UTF-8"))?;
        BucketAddress::parse(&url["s3://".len()..]).map(Self::Bucket)
    }

    /// Whether it is reached over a network, so that each read costs time and perhaps money.
    pub fn is_remote(&self) -> bool {
        !matches!(self, Self::Local(_))
    }

    /// The text that [`Address::parse`] turns back into this address.
    pub fn to_os_string(&self) -> OsString {
        match self {
            Self::Local(path) if url_scheme(path.as_os_str()).is_some() => {
                // Without doubled slashes it is the same path, and no longer looks like a URL.
                path.components().collect::<PathBuf>().into()
            }
            Self::Local(path) => path.into(),
            Self::Bucket(bucket) => bucket.to_string().into(),
        }
    }

    /// Names the file `name` of this place in a message.
    pub fn child_display(&self, name: &OsStr) -> String {
        match self {
            Self::Local(path) => path.join(name).display().to_string(),
            Self::Bucket(bucket) => bucket.child(&name.to_string_lossy()).to_string(),
        }
    }

    /// The same place, spelled so that equal places compare equal from any working folder.
    pub fn absolute(&self) -> Self {
        match self {
            Self::Local(path) => Self::Local(canonical_where_it_exists(path)),
            Self::Bucket(_) => self.clone(),
        }
    }

    /// Splits off the last name, if there is one.
    pub fn parent_and_name(&self) -> Option<(Self, OsString)> {
        match self {
            Self::Local(path) => {
                let name = path.file_name()?;
                Some((Self::Local(parent_folder(path).into()), name.into()))
            }
            Self::Bucket(bucket) if bucket.prefix.is_empty() => None,
            Self::Bucket(bucket) => {
                let key = bucket.prefix.as_str();
                let (prefix, name) = key.rsplit_once('/').unwrap_or(("", key));
                Some((Self::Bucket(bucket.with_prefix(prefix.into())), name.into()))
            }
        }
    }
}

impl BucketAddress {
    fn parse(after_scheme: &str) -> Result<Self> {
        let (location, profile) = match after_scheme.split_once('?') {
            Some((location, query)) => (location, Some(parse_profile(query)?)),
            None => (after_scheme, None),
        };
        let (bucket, prefix) = location.split_once('/').unwrap_or((location, ""));
        // The name becomes part of a URL, where anything else could lead to another host.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        if !bucket.starts_with(|c: char| c.is_ascii_alphanumeric()) || !bucket.chars().all(is_plain)
        {
            return Err(invalid(
                "s3:// must be followed by a bucket name of letters, digits, dots and dashes; \
                 keys and endpoints belong in the environment or in a profile",
            ));
        }
        let prefix = prefix.trim_end_matches('/');
        if !prefix.is_empty() && !prefix.split('/').all(is_key_segment) {
            return Err(invalid(format!(
                "the prefix in s3://{bucket} has an empty part, a . or .. or a control character; \
                 write it as s3://{bucket}/folder/subfolder"
            )));
        }
        Ok(Self { bucket: bucket.into(), prefix: prefix.into(), profile })
    }

    pub(crate) fn child(&self, name: &str) -> Self {
        self.with_prefix(match self.prefix.as_str() {
            "" => name.into(),
            prefix => format!("{prefix}/{name}"),
        })
    }

    fn with_prefix(&self, prefix: String) -> Self {
        Self { prefix, ..self.clone() }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(f),
            Self::Bucket(bucket) => f.pad(&bucket.to_string()),
        }
    }
}

impl fmt::Display for BucketAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}", self.bucket)?;
        if !self.prefix.is_empty() {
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
        _ => Err(invalid(
            "an s3:// address takes only ?profile=NAME; \
             keys and endpoints belong in the environment or in that profile",
        )),
    }
}

fn is_key_segment(segment: &str) -> bool {
    !matches!(segment, "" | "." | "..") && !segment.contains(char::is_control)
}

fn url_scheme(text: &OsStr) -> Option<&str> {
    let bytes = text.as_encoded_bytes();
    let end = bytes.windows(3).position(|window| window == b"://")?;
    let scheme = str::from_utf8(&bytes[..end]).ok()?;
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    (scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && scheme.chars().all(is_plain))
        .then_some(scheme)
}

fn canonical_where_it_exists(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let resolved = path.ancestors().find_map(|ancestor| {
        let mut resolved = ancestor.canonicalize().ok()?;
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
        return Err(invalid(format!(
            "{name:?} cannot name a file in {place}; choose a plain name without a slash"
        )));
    }
    Ok(())
}

pub(crate) fn buckets_not_built() -> Error {
    Error::new(
        ErrorKind::Config,
        "this tercet was built without object storage; rebuild it with the s3 feature to use s3://",
    )
}

fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Invalid, message)
}
