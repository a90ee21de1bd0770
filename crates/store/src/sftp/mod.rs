//! A folder on an SFTP server as a place. The server is a child process that speaks SFTP on its
//! standard input and output: `ssh -s HOST sftp`, or `rclone serve sftp --stdio`.
//!
//! ```text
//! place -> writer ---.
//!       -> download -+-> file -> client (retries, reconnects) -> session -> process
//!       -> lease ----'
//! ```

use std::ffi::OsStr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, try_join};
use openssh_sftp_client_lowlevel::FileAttrs;

use crate::address::remote::{RcloneAddress, SftpAddress};
use crate::address::{Address, check_name};
use crate::environment::Environment;
use crate::error::{Error, ErrorKind, Result};
use crate::place::{Listed, Lock, Medium, Place, Reader, Settings, WritablePlace, Writer};
use crate::remote::lease::{Lease, LeaseFile, MAX_TEXT_LEN, Snapshot};
use crate::remote::reader::RemoteReader;
use crate::remote::{Role, runtime};
use crate::sftp::client::{Client, pooled_client};
use crate::sftp::command::ServerCommand;
use crate::sftp::file::{Download, RemoteFile};
use crate::sftp::folder::{RemoteFolder, Repeats, is_folder, not_stored, regular_file_len};
use crate::sftp::session::{Handle, OpenMode, Session};
use crate::sftp::writer::SftpWriter;

mod client;
mod command;
mod fault;
mod file;
mod folder;
mod process;
mod rclone_config;
mod sent;
mod session;
mod writer;

/// The limit of nearly all file systems.
const MAX_NAME_LEN: usize = 255;

pub struct SftpPlace {
    address: Address,
    folder: Arc<RemoteFolder>,
}

impl SftpPlace {
    pub fn over_ssh(
        address: &SftpAddress,
        settings: &Settings,
        environment: &Environment,
    ) -> Result<Self> {
        let path = address.path.to_string();
        // A server takes a relative path as starting in the home folder.
        let path = match path.strip_prefix("/~") {
            Some(in_home) if in_home.is_empty() || in_home.starts_with('/') => {
                format!(".{in_home}")
            }
            _ => path,
        };
        let command = ServerCommand::ssh(address, environment);
        Self::new(Address::Sftp(address.clone()), command, path, settings)
    }

    pub fn over_rclone(
        address: &RcloneAddress,
        settings: &Settings,
        environment: &Environment,
    ) -> Result<Self> {
        let command = ServerCommand::rclone(address, environment);
        Self::new(Address::Rclone(address.clone()), command, "/".into(), settings)
    }

    fn new(
        address: Address,
        command: std::result::Result<ServerCommand, String>,
        path: String,
        settings: &Settings,
    ) -> Result<Self> {
        let command =
            command.map_err(|reason| Error::cannot(ErrorKind::Config, "use", &address, reason))?;
        let client = pooled_client(command, settings, runtime(&address)?);
        Ok(Self { address, folder: Arc::new(RemoteFolder::new(client, path)) })
    }

    /// The length of the regular file at this `sftp://` address, or `None` for a folder.
    pub fn len_as_file(&self) -> Result<Option<u64>> {
        let found = self.client().wait("open", &self.address, self.folder.stat())?;
        match regular_file_len(&found) {
            None if !is_folder(&found) => {
                let reason = "it is not a regular file or a folder; check the path";
                Err(Error::cannot(ErrorKind::Invalid, "read", &self.address, reason))
            }
            len => Ok(len),
        }
    }

    /// The length of the file at `address`, or `None` for a folder.
    pub fn rclone_file_len(
        address: &RcloneAddress,
        settings: &Settings,
        environment: &Environment,
    ) -> Result<Option<u64>> {
        let Some((path, name)) = address.path.parent_and_name() else {
            return Ok(None);
        };
        // rclone serves a file as a folder that holds only that file. A real folder can look the
        // same, and only its parent tells the two apart.
        let listing = Self::over_rclone(address, settings, environment)?.list()?;
        if !matches!(&listing[..], [only] if only.name == name) {
            return Ok(None);
        }
        let siblings =
            Self::over_rclone(&RcloneAddress { path, ..address.clone() }, settings, environment)?
                .list()?;
        Ok(siblings.iter().find(|file| file.name == name).map(|file| file.len))
    }

    fn client(&self) -> &Client {
        &self.folder.client
    }

    fn file(&self, name: &OsStr) -> Result<RemoteFile> {
        check_name(&self.address, name)?;
        let Some(text) = name.to_str().filter(|name| name.len() <= MAX_NAME_LEN) else {
            let reason = "the name is too long or is not UTF-8; choose a short and plain name";
            return Err(Error::cannot(ErrorKind::Invalid, "name a file in", &self.address, reason));
        };
        Ok(RemoteFile::new(self.folder.clone(), text, self.address.child_display(name)))
    }
}

impl Place for SftpPlace {
    fn address(&self) -> &Address {
        &self.address
    }

    fn medium(&self) -> Result<Medium> {
        Ok(match &self.address {
            Address::Rclone(at) => rclone_config::medium_of(&at.remote, &self.client().command),
            _ => Medium { can_rename: true, ..Medium::default() },
        })
    }

    fn list(&self) -> Result<Vec<Listed>> {
        let mut files = self.client().wait("list", &self.address, self.folder.list())?;
        files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(files)
    }

    fn open(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        let download = Download::new(self.file(&file.name)?);
        Ok(Box::new(RemoteReader::new(download, file.len, self.client().runtime)))
    }
}

impl WritablePlace for SftpPlace {
    fn prepare(&self) -> Result<bool> {
        if self.client().command.is_rclone() {
            // rclone creates folders when it uploads, but a wrong remote should show before that.
            return self.client().wait("use", &self.address, self.folder.list()).map(|_| false);
        }
        self.client().wait("use", &self.address, self.folder.create())
    }

    fn remove_if_empty(&self) {
        let path = &self.folder.path;
        let request = |session: Arc<Session>| async move { session.remove_folder(path).await };
        if !self.client().command.is_rclone() {
            // This fails for a folder with files in it, as it should.
            let _ = self.client().runtime.block_on(self.client().run(Role::CleanUp, request));
        }
    }

    fn create(&self, name: &OsStr) -> Result<Box<dyn Writer>> {
        Ok(Box::new(SftpWriter::create(self.file(name)?)?))
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> Result<()> {
        let (from, to) = (self.file(from)?, self.file(to)?);
        let action = format!("rename {} to", from.location);
        self.client().wait(&action, &to.location, self.folder.rename(&from.path, &to.path))
    }

    fn remove(&self, name: &OsStr) -> Result<()> {
        let file = self.file(name)?;
        self.client().wait("remove", &file.location, self.folder.remove(&file.path))
    }

    /// Each change has already synced the folder, which cost no round trip of its own.
    fn sync(&self) -> Result<()> {
        Ok(())
    }

    fn lock(&self, name: &OsStr) -> Result<Box<dyn Lock>> {
        let (file, client) = (SftpLeaseFile(self.file(name)?), self.client());
        Ok(Box::new(Lease::take(file, client.command.timeout, client.runtime)?))
    }
}

/// A lease file on an SFTP server. Creating it is atomic, except through rclone. Taking it over
/// is not.
struct SftpLeaseFile(RemoteFile);

impl SftpLeaseFile {
    fn client(&self) -> &Client {
        &self.0.folder.client
    }

    async fn run<T, F: Future<Output = fault::Result<T>>>(
        &self,
        role: Role,
        request: impl Fn(Arc<Session>) -> F,
    ) -> Result<T> {
        self.client().run(role, request).await.map_err(|fault| self.0.error("lock", fault))
    }

    /// Returns false if the file exists.
    async fn create(&self, role: Role, text: &str) -> Result<bool> {
        let (file, repeats) = (&self.0, &Repeats::default());
        let request = |session| async move {
            let handle = match file.folder.create_file(&session, &file.path, repeats).await {
                Err(fault) if fault.kind() == ErrorKind::Exists => return Ok(false),
                created => created?,
            };
            match write_and_close(&handle, text).await {
                // An empty lease would keep every run out for the longest term.
                Err(fault) if !fault.is_transient() => {
                    let _ = session.remove(&file.path).await;
                    Err(fault)
                }
                written => written.map(|()| true),
            }
        };
        self.run(role, request).await
    }
}

impl LeaseFile for SftpLeaseFile {
    /// The modification time, since the epoch.
    type Version = Duration;

    fn location(&self) -> String {
        self.0.location.clone()
    }

    async fn create_new(&self, text: String) -> Result<bool> {
        Ok(!self.client().command.is_rclone() && self.create(Role::Commit, &text).await?)
    }

    async fn read(&self, role: Role) -> Result<Option<Snapshot<Duration>>> {
        let request = |session: Arc<Session>| async move {
            let read = async {
                let handle = session.open(&self.0.path, OpenMode::Read).await?;
                try_join(handle.read(0, MAX_TEXT_LEN as u32), handle.stat()).await
            };
            match read.await {
                Ok((text, found)) => Ok(Some(Snapshot { text, version: modified(&found) })),
                Err(fault) if fault.is_not_found() => Ok(None),
                Err(fault) => Err(fault),
            }
        };
        self.run(role, request).await
    }

    /// SFTP has no request for the server's time, so a file is written to find it out.
    async fn age(&self, version: &Duration) -> Result<Duration> {
        let path = &self.0.folder.child_path(&format!(".tercet-clock-{:x}", fastrand::u64(..)));
        let request = |session: Arc<Session>| async move {
            session.open(path, OpenMode::Truncate).await.map_err(not_stored)?.close().await?;
            let found = session.stat(path).await;
            session.remove(path).await.and(found)
        };
        Ok(modified(&self.run(Role::Commit, request).await?).saturating_sub(*version))
    }

    async fn write(&self, role: Role, text: String, replaced: Option<Duration>) -> Result<bool> {
        let text = &text;
        if replaced.is_none() {
            return self.create(role, text).await;
        }
        // Overwriting never leaves the file empty, but rclone cannot do it.
        let is_rclone = self.client().command.is_rclone();
        let mode = if is_rclone { OpenMode::Truncate } else { OpenMode::Write };
        let request = |session: Arc<Session>| async move {
            match session.open(&self.0.path, mode).await {
                Ok(handle) => write_and_close(&handle, text).await.map(|()| Some(true)),
                Err(fault) if fault.is_not_found() => Ok(Some(false)),
                Err(fault) if fault.is_transient() => Err(fault),
                // SFTPGo on object storage and ProFTPD take only new files. If another run gets in
                // between, it has the lease, and this run finds that out.
                Err(_) => session.remove(&self.0.path).await.map(|()| None),
            }
        };
        match self.run(role, request).await? {
            Some(is_written) => Ok(is_written),
            None => self.create(role, text).await,
        }
    }

    async fn remove(&self) -> Result<()> {
        self.run(Role::CleanUp, |session| async move { session.remove(&self.0.path).await }).await
    }
}

async fn write_and_close(handle: &Handle, text: &str) -> fault::Result<()> {
    let (written, closed) = join(handle.write(0, text.as_bytes()), handle.close()).await;
    closed.and(written).map_err(not_stored)
}

fn modified(attributes: &FileAttrs) -> Duration {
    attributes.get_time().map(|(_, modified)| modified.as_duration()).unwrap_or_default()
}
