//! Why a request failed: whether it is worth repeating, and what to say to the user.
//!
//! Of a server's own words only the error code is kept. The rest may echo keys and tokens.

use std::error::Error as StdError;
use std::iter::successors;

use http::{HeaderMap, StatusCode};

use crate::address::remote::BucketAddress;
use crate::error::ErrorKind;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Fault {
    /// An answer with an error status. `region` is where the server says that the bucket is.
    #[error("{status}{}", .code.as_ref().map(|code| format!(", {code}")).unwrap_or_default())]
    Refused { status: StatusCode, code: Option<String>, region: Option<String> },
    #[error("{0}")]
    Connection(String),
    #[error("{0}")]
    Untrusted(String),
    #[error("the connection stalled")]
    Stalled,
    /// An answer with a success status and invalid contents.
    #[error("{0}")]
    Garbled(String),
    #[error("it changed while it was being read")]
    Changed,
    #[error("another key under this prefix has an empty part, a . or .. or a control character")]
    InvalidKey,
    /// Retrying has ended. This is the last fault.
    #[error("{0}")]
    GaveUp(Box<Fault>),
    #[error("the run was stopped")]
    Cancelled,
}

impl Fault {
    pub fn refused(status: StatusCode, headers: &HeaderMap, body: &[u8]) -> Self {
        let body = String::from_utf8_lossy(body);
        let code = body.split_once("<Code>").and_then(|(_, rest)| rest.split_once("</Code>"));
        let region = headers.get("x-amz-bucket-region").and_then(|value| value.to_str().ok());
        let word = |text: &str| {
            let is_plain = |c: char| c.is_ascii_alphanumeric() || "-.".contains(c);
            (text.len() <= 64 && text.chars().all(is_plain)).then(|| text.to_owned())
        };
        let code = code.and_then(|(code, _)| word(code));
        Self::Refused { status, code, region: region.and_then(word) }
    }

    pub fn connection(error: &(dyn StdError + 'static)) -> Self {
        let cause = root_cause(error);
        // The TLS library's error type is buried in I/O errors that do not expose it as a source.
        if cause.contains("certificate") { Self::Untrusted(cause) } else { Self::Connection(cause) }
    }

    pub fn status(&self) -> Option<StatusCode> {
        match self {
            Self::Refused { status, .. } => Some(*status),
            _ => None,
        }
    }

    /// Whether the object or upload is missing from a bucket that is there.
    pub fn is_absent(&self) -> bool {
        self.status() == Some(StatusCode::NOT_FOUND) && self.code() != Some("NoSuchBucket")
    }

    pub fn is_transient(&self) -> bool {
        match self {
            Self::Refused { status, .. } => {
                matches!(status.as_u16(), 408 | 429 | 499 | 500 | 502..=504 | 520..=599)
                    || matches!(
                        self.code(),
                        Some(
                            "RequestTimeout"
                                | "IncompleteBody"
                                | "OperationAborted"
                                | "SlowDown"
                                | "InternalError"
                                | "ServiceUnavailable"
                        )
                    )
            }
            Self::Connection(_) | Self::Stalled | Self::Garbled(_) => true,
            _ => false,
        }
    }

    /// The kind of error, and its reason and remedy.
    pub fn explain(&self, server: &str, object: &BucketAddress) -> (ErrorKind, String) {
        let (kind, what, advice) = match self {
            Self::Refused { .. } if self.code() == Some("InvalidObjectState") => {
                let reason = format!(
                    "it is archived in cold storage; thaw it with `{}`, and try again when that \
                     has finished, which can take hours",
                    thaw_command(server, object)
                );
                return (ErrorKind::Archived, reason);
            }
            Self::Refused { status, region, .. } => {
                let (kind, advice) = advise(*status, self.code(), region.as_deref());
                return (kind, format!("{server} answered {self}; {advice}"));
            }
            Self::Untrusted(_) => (
                ErrorKind::Config,
                "is not trusted",
                "check the endpoint, or name its certificate authority in AWS_CA_BUNDLE",
            ),
            Self::Garbled(_) => (
                ErrorKind::Unreachable,
                "does not answer as an S3 server does",
                "check the endpoint and try again",
            ),
            Self::Connection(_) | Self::Stalled | Self::GaveUp(_) => (
                ErrorKind::Unreachable,
                "stayed unavailable",
                "check the endpoint and the network, or wait longer with TERCET_S3_TIMEOUT",
            ),
            Self::Changed => {
                return (ErrorKind::Other, format!("{self}; retry when nothing else writes there"));
            }
            Self::InvalidKey => {
                return (ErrorKind::Invalid, format!("{self}; remove it, or use another prefix"));
            }
            Self::Cancelled => return (ErrorKind::Cancelled, self.to_string()),
        };
        (kind, format!("{server} {what} ({self}); {advice}"))
    }

    fn code(&self) -> Option<&str> {
        match self {
            Self::Refused { code, .. } => code.as_deref(),
            _ => None,
        }
    }
}

/// Recovers the fault that the transport sent up through object_store.
impl From<object_store::Error> for Fault {
    fn from(error: object_store::Error) -> Self {
        if let Some(fault) = chain(&error).find_map(|cause| cause.downcast_ref::<Self>()) {
            return fault.clone();
        }
        if matches!(error, object_store::Error::InvalidPath { .. }) {
            return Self::InvalidKey;
        }
        // What follows a colon or a quote is the server's own text.
        let cause = root_cause(&error);
        Self::Garbled(cause.split([':', '"', '`']).next().unwrap_or_default().trim().into())
    }
}

/// A request's task ends so only if a library panicked over an answer.
impl From<tokio::task::JoinError> for Fault {
    fn from(_: tokio::task::JoinError) -> Self {
        Self::Garbled("its answer could not be processed".into())
    }
}

fn thaw_command(server: &str, object: &BucketAddress) -> String {
    let key = shlex::try_quote(&object.prefix.0).unwrap_or_default();
    let profile = object.profile.as_ref().map(|name| format!(" --profile {name}"));
    format!(
        "aws s3api restore-object --endpoint-url {server}{} --bucket {} --key {key} \
         --restore-request Days=7",
        profile.unwrap_or_default(),
        object.bucket
    )
}

fn advise(status: StatusCode, code: Option<&str>, region: Option<&str>) -> (ErrorKind, String) {
    use ErrorKind::{Config, FileTooLarge, Full, Invalid, NotFound, Other, PermissionDenied};
    let (kind, advice) = match (status.as_u16(), code.unwrap_or_default()) {
        (_, "NoSuchBucket") => (NotFound, "check the bucket's name, or create it first"),
        (_, "NoSuchUpload") => (Other, "something else aborted the upload, so start again"),
        (_, "InvalidBucketName") => (Invalid, "check the bucket's name"),
        (_, "RequestTimeTooSkewed") => (Config, "set this machine's clock"),
        (_, "ExpiredToken" | "InvalidToken") => (Config, "get a new session token"),
        (_, "InvalidAccessKeyId" | "SignatureDoesNotMatch") => {
            (PermissionDenied, "check the keys, and that they are for this endpoint")
        }
        (507, _) | (_, "QuotaExceeded") => (Full, "free some space or choose another place"),
        (413, _) | (_, "EntityTooLarge") => (FileTooLarge, "choose a smaller volume size"),
        (300..=399, _) | (_, "AuthorizationHeaderMalformed") => match region {
            Some(region) => return (Config, format!("set the region to {region}")),
            None => (Config, "check the region and the endpoint"),
        },
        (401 | 403, _) => {
            (PermissionDenied, "check the keys, and their permissions in this bucket")
        }
        (404, _) => (NotFound, "check the address"),
        _ => (Other, "check the endpoint and the bucket's settings"),
    };
    (kind, advice.into())
}

fn chain<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    successors(Some(error), |&error| error.source())
}

pub fn root_cause(error: &(dyn StdError + 'static)) -> String {
    chain(error).last().unwrap_or(error).to_string()
}
