//! Why an SFTP request failed.

use std::time::Duration;

use crate::error::ErrorKind;
use crate::remote::timeout::TIMEOUT_VARIABLE;

pub type Result<T> = std::result::Result<T, Fault>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Fault {
    /// Trying again would not help. `reason` ends with what to do.
    #[error("{reason}")]
    Permanent { kind: ErrorKind, reason: String },
    /// SFTP's general failure status, with the server's message. OpenSSH sends it for an existing
    /// file, a full disk and a bad sector alike, so the caller must work out which it is.
    #[error("{0}")]
    Failure(String),
    /// The connection failed, or the one from rclone to its remote did.
    #[error("{0}")]
    Disconnected(String),
    #[error("no answer for {} seconds", .0.as_secs_f32())]
    Stalled(Duration),
    /// Retrying has ended. This is the last fault.
    #[error("{0}")]
    GaveUp(Box<Fault>),
    #[error("the run was stopped")]
    Cancelled,
}

impl Fault {
    pub fn permanent(kind: ErrorKind, reason: impl Into<String>) -> Self {
        Self::Permanent { kind, reason: reason.into() }
    }

    pub fn invalid_reply(detail: impl std::fmt::Display) -> Self {
        let reason = format!(
            "the server's reply is not valid SFTP ({detail}); check that logging in prints no \
             text, and that all file names in the folder are UTF-8"
        );
        Self::permanent(ErrorKind::Unreachable, reason)
    }

    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Disconnected(_) | Self::Stalled(_))
    }

    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Permanent { kind, .. } => *kind,
            Self::Failure(_) => ErrorKind::Other,
            Self::Disconnected(_) | Self::Stalled(_) | Self::GaveUp(_) => ErrorKind::Unreachable,
            Self::Cancelled => ErrorKind::Cancelled,
        }
    }

    pub fn is_not_found(&self) -> bool {
        self.kind() == ErrorKind::NotFound
    }

    /// What happened and what to do, for a message about `server`.
    pub fn explain(&self, server: &str) -> String {
        match self {
            Self::Permanent { .. } | Self::Cancelled => self.to_string(),
            Self::Failure(_) => format!("{server} reported an error ({self}); check its storage"),
            Self::Disconnected(_) | Self::Stalled(_) | Self::GaveUp(_) => format!(
                "{server} cannot be reached ({self}); check the address and the network, \
                 or wait longer with {TIMEOUT_VARIABLE}"
            ),
        }
    }
}
