//! Why an SFTP request failed: recognises what ssh, rclone and SFTP servers say, and adds what to do.

use std::io;
use std::time::Duration;

use openssh_sftp_client_lowlevel::SftpErrorKind;

use super::command::{Backend, SSH_COMMAND_VARIABLE, ServerCommand};
use crate::error::ErrorKind;
use crate::remote::TIMEOUT_VARIABLE;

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

const MAX_QUOTE_LEN: usize = 300;

const FULL: &[&str] = &[
    "no space left",
    "not enough space",
    "disk full",
    "disk quota",
    "storagequotaexceeded",
    "quota exceeded",
    "quotalimitreached",
    "insufficient storage",
    "insufficient_space",
];
const ARCHIVED: &[&str] = &["invalidobjectstate", "in glacier", "archive tier", "blobarchived"];
const DENIED: &[&str] = &[
    "401 unauthorized",
    "403 forbidden",
    "accessdenied",
    "invalid_grant",
    "token expired",
    "permission denied",
    "unable to authenticate",
];
const NETWORK: &[&str] = &[
    "connection refused",
    "connection reset",
    "connection lost",
    "closed network connection",
    "broken pipe",
    "no such host",
    "no route to host",
    "dial tcp",
    "timeout",
    "unexpected eof",
    ": eof",
    "too many requests",
    "ratelimitexceeded",
    "internal server error",
    "bad gateway",
    "service unavailable",
];

/// The program could not be started.
pub fn spawn_failed(command: &ServerCommand, cause: &io::Error) -> Fault {
    let advice = match command.backend {
        Backend::Ssh { .. } => {
            format!("install OpenSSH's client, or set {SSH_COMMAND_VARIABLE} to another ssh")
        }
        Backend::Rclone => "install rclone and put it on the PATH".into(),
    };
    let program = &command.program;
    let problem = match cause.kind() {
        io::ErrorKind::NotFound => format!("the program {program} was not found"),
        _ => format!("the program {program} could not be started ({cause})"),
    };
    Fault::permanent(ErrorKind::Config, format!("{problem}; {advice}"))
}

/// The program ended. `log` is the end of its standard error.
pub fn exited(command: &ServerCommand, log: &[String]) -> Fault {
    let Some(last_line) = log.last().map(|line| quote(line)) else {
        return Fault::Disconnected(format!("{} ended without a message", command.program));
    };
    match &command.backend {
        Backend::Ssh { login } => ssh_exited(&command.server, login, log, last_line),
        Backend::Rclone => rclone_exited(last_line),
    }
}

fn ssh_exited(host: &str, login: &str, log: &[String], last_line: String) -> Fault {
    let says = |words| log.iter().any(|line| line.contains(words));
    let (kind, reason) = if says("REMOTE HOST IDENTIFICATION HAS CHANGED") {
        let reason = format!(
            "the host key of {host} has changed, so this may be another server; ask its owner, \
             and run `{login}` to see how to replace the key"
        );
        (ErrorKind::Config, reason)
    } else if says("Host key verification failed") {
        let reason = format!(
            "the host key of {host} is not known; run `{login}` once, check the fingerprint \
             that it shows, and accept it"
        );
        (ErrorKind::Config, reason)
    } else if says("Permission denied (") || says("Too many authentication failures") {
        let reason = format!(
            "{host} refused the login ({last_line}); check the user name, and add your key \
             to the server so that `{login}` works"
        );
        (ErrorKind::PermissionDenied, reason)
    } else if says("username contains invalid characters") {
        let reason = format!(
            "this ssh takes such a user name only from its configuration; set `User` for {host} \
             in ~/.ssh/config, and leave the name out of the address"
        );
        (ErrorKind::Config, reason)
    } else if says("subsystem request failed") {
        (
            ErrorKind::Config,
            format!("{host} does not offer SFTP; enable it in the server's settings"),
        )
    } else {
        return Fault::Disconnected(last_line);
    };
    Fault::permanent(kind, reason)
}

fn rclone_exited(last_line: String) -> Fault {
    let advice = if last_line.contains("didn't find section in config file") {
        "rclone has no remote of that name; `rclone listremotes` shows the remotes, \
         and `rclone config` adds one"
            .into()
    } else if last_line.contains("unable to decrypt configuration") {
        "rclone's configuration is encrypted; set RCLONE_PASSWORD_COMMAND or RCLONE_CONFIG_PASS"
            .into()
    } else if last_line.contains("unknown flag") {
        format!("this rclone is too old ({last_line}); install a newer one")
    } else {
        match failure(last_line) {
            Fault::Failure(line) if line.contains("Failed to create file system") => {
                format!("rclone failed ({line}); check the remote with `rclone config`")
            }
            Fault::Failure(line) => return Fault::Disconnected(line),
            recognised => return recognised,
        }
    };
    Fault::permanent(ErrorKind::Config, advice)
}

/// The server answered a request with an error status.
pub fn status(code: SftpErrorKind, message: &str) -> Fault {
    match code {
        SftpErrorKind::NoSuchFile => {
            Fault::permanent(ErrorKind::NotFound, "it does not exist; check the path")
        }
        SftpErrorKind::PermDenied => Fault::permanent(
            ErrorKind::PermissionDenied,
            "permission denied; check its owner and permissions on the server",
        ),
        _ => failure(quote(message)),
    }
}

/// SFTP has no status for most failures, but rclone's message names the cause.
fn failure(message: String) -> Fault {
    let lower_case = message.to_lowercase();
    let has_any = |phrases: &[&str]| phrases.iter().any(|phrase| lower_case.contains(phrase));
    let (kind, problem, advice) = if has_any(FULL) {
        (ErrorKind::Full, "the disk is full or the quota is used up", "free some space")
    } else if has_any(ARCHIVED) {
        (ErrorKind::Archived, "it is in cold storage", "restore it with the provider's tools first")
    } else if has_any(DENIED) {
        (ErrorKind::PermissionDenied, "access was refused", "check the login and its permissions")
    } else if has_any(NETWORK) {
        return Fault::Disconnected(message);
    } else {
        return Fault::Failure(message);
    };
    Fault::permanent(kind, format!("{problem} ({message}); {advice}"))
}

/// One line of bounded length, which is safe to print.
pub fn quote(text: &str) -> String {
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    text.trim().trim_end_matches('.').chars().take(MAX_QUOTE_LEN).map(printable).collect()
}
