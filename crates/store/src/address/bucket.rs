//! `s3://bucket/prefix[?profile=NAME]`.

use std::fmt;

use crate::error::{Error, Result};

/// The checked parts of an `s3://` URL.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct BucketAddress {
    pub(crate) bucket: String,
    /// Has no slash at either end, and is empty at the top of the bucket.
    pub(crate) prefix: String,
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
        Ok(Self { bucket: bucket.into(), prefix: prefix.into(), profile })
    }

    pub(crate) fn child(&self, name: &str) -> Self {
        self.with_prefix(match self.prefix.as_str() {
            "" => name.into(),
            prefix => format!("{prefix}/{name}"),
        })
    }

    pub(super) fn parent_and_name(&self) -> Option<(Self, &str)> {
        let (prefix, name) = self.prefix.rsplit_once('/').unwrap_or(("", &self.prefix));
        (!name.is_empty()).then(|| (self.with_prefix(prefix.into()), name))
    }

    fn with_prefix(&self, prefix: String) -> Self {
        Self { prefix, ..self.clone() }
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
        _ => Err(Error::invalid(
            "an s3:// address takes only ?profile=NAME; \
             keys and endpoints belong in the environment or in that profile",
        )),
    }
}

fn is_key_segment(segment: &str) -> bool {
    !matches!(segment, "" | "." | "..") && !segment.contains(char::is_control)
}
