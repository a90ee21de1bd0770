//! A lease file on an SFTP server. Creating it is atomic, except through rclone. Taking it over
//! is not.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, try_join};
use openssh_sftp_client_lowlevel::FileAttrs;

use super::client::Client;
use super::fault::{self, Fault};
use super::file::RemoteFile;
use super::folder::{Attempts, not_stored};
use super::requests::{Handle, OpenMode};
use super::session::Session;
use crate::error::{ErrorKind, Result};
use crate::remote::breaker::Role;
use crate::remote::lease::{LeaseFile, MAX_TEXT_LEN, Stored};

pub struct SftpLeaseFile(pub RemoteFile);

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
        let (file, attempts) = (&self.0, &Attempts::default());
        let request = |session| async move {
            let handle = match file.folder.create_file(&session, &file.path, attempts).await {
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

    async fn read(&self, role: Role) -> Result<Option<Stored<Duration>>> {
        let request = |session: Arc<Session>| async move {
            let read = async {
                let handle = session.open(&self.0.path, OpenMode::Read).await?;
                try_join(handle.read(0, MAX_TEXT_LEN as u32), handle.stat()).await
            };
            match read.await {
                Ok((text, found)) => Ok(Some(Stored { text, version: modified(&found) })),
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
                Err(fault) if fault.is_not_found() => Ok(false),
                opened => write_and_close(&opened?, text).await.map(|()| true),
            }
        };
        self.run(role, request).await
    }

    async fn remove(&self) -> Result<()> {
        self.run(Role::CleanUp, |session| async move { session.remove(&self.0.path).await }).await
    }
}

async fn write_and_close(handle: &Handle, text: &str) -> std::result::Result<(), Fault> {
    let (written, closed) = join(handle.write(0, text.as_bytes()), handle.close()).await;
    closed.and(written).map_err(not_stored)
}

fn modified(attributes: &FileAttrs) -> Duration {
    attributes.get_time().map(|(_, modified)| modified.as_duration()).unwrap_or_default()
}
