//! The command line that starts a server. No shell is involved.

use std::io::{IsTerminal, stderr, stdin};
use std::time::Duration;

use tercet_text::shell_quote;

use crate::address::remote::{RcloneAddress, SftpAddress};
use crate::environment::Environment;
use crate::remote::{DEFAULT_TIMEOUT, TIMEOUT_VARIABLE, read_timeout};

pub const SSH_COMMAND_VARIABLE: &str = "TERCET_SSH_COMMAND";
/// Cloud services make rclone pause for tens of seconds when they limit its rate.
const DEFAULT_RCLONE_TIMEOUT: Duration = Duration::from_secs(60);

/// What a user's ssh configuration may turn on for logins, and a file transfer must not have.
const SSH_OPTIONS: [&str; 7] = [
    "-T",
    "-oForwardAgent=no",
    "-oForwardX11=no",
    "-oClearAllForwardings=yes",
    "-oPermitLocalCommand=no",
    "-oRemoteCommand=none",
    "-s",
];

const RCLONE_OPTIONS: [&str; 11] = [
    "serve",
    "sftp",
    "--stdio",
    // With a cache, closing a file would succeed before the file is uploaded.
    "--vfs-cache-mode=off",
    // A read that overtakes another waits for it, instead of starting a new download.
    "--vfs-read-wait=250ms",
    // Another run's lock file must become visible.
    "--dir-cache-time=1s",
    // Standard input carries SFTP, so rclone must not read a password from it.
    "--ask-password=false",
    // The statistics show that rclone is making progress while a reply is outstanding.
    "--use-json-log",
    "--log-file=",
    "--stats=500ms",
    "--stats-log-level=ERROR",
];

/// Each flag of rclone is also a variable, which can beat the command line. Many change what a
/// write or a listing means, so only those that start with these words are passed on: the settings
/// that reach a remote and log in to it, and those of each kind of remote.
const RCLONE_VARIABLES: &str = "\
    BIND BUFFER_SIZE BWLIMIT CA_CERT CACHE_DIR CLIENT CONFIG CONTIMEOUT DISABLE DSCP EXPECT HEADER
    LOW_LEVEL_RETRIES MAX_CONNECTIONS NO_CHECK_CERTIFICATE NO_GZIP_ENCODING PASSWORD TEMP_DIR
    TPSLIMIT USE_COOKIES USER_AGENT

    ALIAS ARCHIVE AZUREBLOB AZUREFILES B2 BOX CACHE_REMOTE CHUNKER CLOUDINARY COMBINE COMPRESS CRYPT
    DOI DRIME DRIVE DROPBOX FICHIER FILEFABRIC FILELU FILEN FILESCOM FTP GCS GOFILE GPHOTOS HASHER
    HDFS HIDRIVE HTTP ICLOUDDRIVE IMAGEKIT INTERNETARCHIVE INTERNXT JOTTACLOUD KOOFR LINKBOX LOCAL
    MAILRU MEGA NETSTORAGE ONEDRIVE OOS OPENDRIVE PCLOUD PIKPAK PIXELDRAIN PREMIUMIZEME PROTONDRIVE
    PUTIO QINGSTOR QUATRIX S3 SEAFILE SFTP SHADE SHAREFILE SIA SMB STORJ SUGARSYNC SWIFT TARDIGRADE
    ULOZTO UNION WEBDAV YANDEX ZOHO";
/// These settings of a kind of remote would show deleted files as if they were there.
const RCLONE_VIEWS: [&str; 4] = ["_TRASHED_ONLY", "B2_VERSION", "IMAGEKIT_VERSION", "S3_VERSION"];
/// These beat the configuration, which could let a write end before the remote has the file.
const RCLONE_FIXED: [(&str, &str); 2] =
    [("RCLONE_CACHE_TMP_UPLOAD_PATH", ""), ("RCLONE_DROPBOX_BATCH_MODE", "sync")];

#[derive(Clone, PartialEq, Eq)]
pub enum Backend {
    /// `login` is the ssh command that a user can run to try the same login.
    Ssh { login: String },
    /// It writes a file only from start to end, and cannot continue one after a restart.
    Rclone,
}

#[derive(Clone, PartialEq, Eq)]
pub struct ServerCommand {
    pub backend: Backend,
    pub program: String,
    arguments: Vec<String>,
    pub environment: Environment,
    /// The host or remote, for messages.
    pub server: String,
    pub timeout: Duration,
}

/// Whether ssh may ask the user for a password or about a host key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prompts {
    Allowed,
    Forbidden,
}

impl ServerCommand {
    pub fn ssh(address: &SftpAddress, environment: &Environment) -> Result<Self, String> {
        let timeout = read_timeout(environment, TIMEOUT_VARIABLE)?.unwrap_or(DEFAULT_TIMEOUT);
        let mut arguments = ssh_words(environment)?;
        let program = arguments.remove(0);
        let mut login = Vec::new();
        if let Some(port) = address.port {
            login.extend(["-p".into(), port.to_string()]);
        }
        if let Some(user) = &address.user {
            login.extend(["-l".into(), user.clone()]);
        }
        arguments.extend(login.iter().cloned());
        // Before 8.5, Windows' ssh waits this long even after it has connected. A login has a limit
        // of tercet's own as well.
        if !cfg!(windows) {
            arguments.push(format!("-oConnectTimeout={}", timeout.as_secs().max(1)));
        }
        arguments.extend(SSH_OPTIONS.map(String::from));
        arguments.extend(["--".into(), address.host.clone(), "sftp".into()]);
        login.push(address.host.clone());
        let login: Vec<_> = login.iter().map(|word| shell_quote(word.as_ref())).collect();
        Ok(Self {
            backend: Backend::Ssh { login: format!("ssh {}", login.join(" ")) },
            program,
            arguments,
            environment: environment.clone(),
            server: address.host.clone(),
            timeout,
        })
    }

    /// Serves the folder itself as `/`, so that no permission on its parents is needed.
    pub fn rclone(address: &RcloneAddress, environment: &Environment) -> Result<Self, String> {
        let timeout =
            read_timeout(environment, TIMEOUT_VARIABLE)?.unwrap_or(DEFAULT_RCLONE_TIMEOUT);
        let mut arguments = Vec::from(RCLONE_OPTIONS.map(String::from));
        // rclone notices a stalled connection first, because it can repeat an upload.
        arguments.push(format!("--timeout={}ms", (timeout / 2).as_millis().max(1)));
        arguments.extend(["--".into(), format!("{}:{}", address.remote, address.path)]);
        Ok(Self {
            backend: Backend::Rclone,
            program: "rclone".into(),
            arguments,
            environment: rclone_environment(environment),
            server: format!("the remote {}", address.remote),
            timeout,
        })
    }

    pub fn arguments(&self, prompts: Prompts) -> Vec<String> {
        let mut arguments = self.arguments.clone();
        if prompts == Prompts::Forbidden && !self.is_rclone() {
            let before_host = arguments.len() - ["--", "HOST", "sftp"].len();
            arguments.insert(before_host, "-oBatchMode=yes".into());
        }
        arguments
    }

    pub fn is_rclone(&self) -> bool {
        self.backend == Backend::Rclone
    }

    /// Whether a person may be answering ssh's questions.
    pub fn is_interactive(&self) -> bool {
        !self.is_rclone() && (stdin().is_terminal() || stderr().is_terminal())
    }

    /// How long a server may be silent. ssh gets half the timeout, to leave time to reconnect.
    pub fn stall_limit(&self) -> Duration {
        if self.is_rclone() { self.timeout } else { self.timeout / 2 }
    }
}

fn rclone_environment(environment: &Environment) -> Environment {
    let kept = environment.variables().filter(|(name, _)| {
        // Windows ignores the case of these names.
        let name = name.to_string_lossy().to_uppercase();
        let Some(setting) = name.strip_prefix("RCLONE_") else { return true };
        let is_view = RCLONE_VIEWS.iter().any(|view| setting.contains(view));
        let is_start = |word| setting.starts_with(word);
        setting.starts_with("CONFIG_")
            || !is_view && RCLONE_VARIABLES.split_whitespace().any(is_start)
    });
    let fixed = RCLONE_FIXED.map(|(name, value)| (name.into(), value.into()));
    kept.map(|(name, value)| (name.clone(), value.clone())).chain(fixed).collect()
}

/// The program and its first arguments. Never empty.
fn ssh_words(environment: &Environment) -> Result<Vec<String>, String> {
    let Some(command) = environment.get(SSH_COMMAND_VARIABLE) else {
        return Ok(vec!["ssh".into()]);
    };
    command.to_str().and_then(shlex::split).filter(|words| !words.is_empty()).ok_or_else(|| {
        format!(
            "{SSH_COMMAND_VARIABLE} is not a valid command; set it to a program and its \
             arguments, with every quote closed"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Address;

    #[test]
    fn only_the_ssh_of_windows_gets_no_connect_timeout() {
        let Ok(Address::Sftp(address)) = Address::parse("sftp://host/set".as_ref()) else {
            panic!()
        };
        let command = ServerCommand::ssh(&address, &Environment::default()).unwrap();
        let has_it = command.arguments.iter().any(|word| word.contains("ConnectTimeout"));
        assert_eq!(has_it, !cfg!(windows));
    }
}
