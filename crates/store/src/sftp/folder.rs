//! The requests that list or change a folder. Each is safe to repeat after a lost reply.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::{join, try_join};
use openssh_sftp_client_lowlevel::{FileAttrs, FileType};
use tokio::sync::Mutex;

use super::client::Client;
use super::fault::{Fault, Result};
use super::session::{Handle, OpenMode, Session};
use crate::error::ErrorKind;
use crate::place::Listed;
use crate::remote::Role;

/// Ends the listing of a server that never stops sending entries.
const MAX_ENTRIES: usize = 4_000_000;

pub struct RemoteFolder {
    pub client: Arc<Client>,
    /// As the server takes it.
    pub path: String,
    sync_handle: Mutex<Option<SyncHandle>>,
}

/// The folder opened as a file, which is how OpenSSH lets a client sync it.
struct SyncHandle {
    session: Arc<Session>,
    /// `None` if the server does not allow that.
    handle: Option<Arc<Handle>>,
}

/// Tells a request whether an earlier attempt at it may have reached the server.
#[derive(Default)]
pub struct Repeats(AtomicBool);

impl Repeats {
    pub fn is_repeat(&self) -> bool {
        self.0.swap(true, Ordering::Relaxed)
    }
}

impl RemoteFolder {
    pub fn new(client: Arc<Client>, path: String) -> Self {
        Self { client, path, sync_handle: Mutex::default() }
    }

    pub fn child_path(&self, name: &str) -> String {
        format!("{}/{name}", self.path.trim_end_matches('/'))
    }

    pub async fn stat(&self) -> Result<FileAttrs> {
        self.client
            .run(Role::Transfer, |session| async move { session.stat(&self.path).await })
            .await
    }

    /// Returns whether the folder had to be created.
    pub async fn create(&self) -> Result<bool> {
        let request = |session: Arc<Session>| async move {
            let (created, found) =
                join(session.create_folder(&self.path), session.stat_if_exists(&self.path)).await;
            match (created, found?) {
                (Ok(()), _) => Ok(true),
                (Err(_), Some(found)) if is_folder(&found) => Ok(false),
                (Err(_), Some(_)) => Err(Fault::permanent(
                    ErrorKind::Exists,
                    "something that is not a folder has that name; choose another place",
                )),
                (Err(fault), None) if fault.is_not_found() => Err(Fault::permanent(
                    ErrorKind::NotFound,
                    "its parent folder does not exist; check the path, or create the parent first",
                )),
                (Err(fault), None) => Err(not_stored(fault)),
            }
        };
        self.client.run(Role::Commit, request).await
    }

    /// The regular files, links to them included, in no order.
    pub async fn list(&self) -> Result<Vec<Listed>> {
        self.client.run(Role::Transfer, |session| self.list_once(session)).await
    }

    async fn list_once(&self, session: Arc<Session>) -> Result<Vec<Listed>> {
        let handle = session.open_folder(&self.path).await?;
        let (mut files, mut entry_count) = (Vec::new(), 0);
        loop {
            // Two at once, so that a short listing and its end take one round trip.
            let (first, second) = try_join(handle.read_folder(), handle.read_folder()).await?;
            for entry in first.iter().chain(&second) {
                let name = entry.filename.to_string_lossy();
                if name.contains('/') {
                    continue;
                }
                let attributes = match entry.attrs.get_filetype() {
                    Some(FileType::Symlink) | None => self.stat_entry(&session, &name).await?,
                    Some(_) => Some(entry.attrs),
                };
                let len = attributes.as_ref().and_then(regular_file_len);
                files.extend(len.map(|len| Listed { name: name.into_owned().into(), len }));
            }
            entry_count += first.len() + second.len();
            if second.is_empty() {
                return Ok(files);
            }
            if entry_count > MAX_ENTRIES {
                return Err(Fault::invalid_reply("its listing never ends"));
            }
        }
    }

    /// A dangling link must not hide the other files.
    async fn stat_entry(&self, session: &Session, name: &str) -> Result<Option<FileAttrs>> {
        match session.stat(&self.child_path(name)).await {
            Err(fault) if fault.is_transient() => Err(fault),
            found => Ok(found.ok()),
        }
    }

    /// Fails if the name is taken. An empty file from an earlier attempt is taken as our own.
    pub async fn create_file(
        &self,
        session: &Arc<Session>,
        path: &str,
        repeats: &Repeats,
    ) -> Result<Handle> {
        let is_repeat = repeats.is_repeat();
        // rclone ignores the request to fail if the file exists.
        let refusal = if self.client.command.is_rclone() {
            None
        } else {
            // Opening the folder now saves a round trip when the file is finished.
            match join(session.open(path, OpenMode::CreateNew), self.sync_handle(session)).await {
                // For a name that is taken, ProFTPD denies permission.
                (Err(fault), _) if !fault.is_transient() && !fault.is_not_found() => Some(fault),
                (created, _) => return created,
            }
        };
        match (session.stat_if_exists(path).await?, refusal) {
            (None, Some(fault)) => Err(not_stored(fault)),
            (Some(found), _) if !is_repeat || found.get_size() != Some(0) => Err(Fault::permanent(
                ErrorKind::Exists,
                "it already exists; remove it or choose another name",
            )),
            (None, None) => session.open(path, OpenMode::Truncate).await,
            (Some(_), _) => {
                session.remove(path).await?;
                session.open(path, OpenMode::Truncate).await
            }
        }
    }

    pub async fn rename(&self, old: &str, new: &str) -> Result<()> {
        let repeats = &Repeats::default();
        let request = |session: Arc<Session>| async move {
            let is_repeat = repeats.is_repeat();
            match self.durably(&session, session.rename(old, new)).await {
                // The earlier attempt has renamed it.
                Err(fault) if fault.is_not_found() && is_repeat => {
                    self.durably(&session, session.stat(new)).await.map(drop)
                }
                renamed => renamed,
            }
        };
        self.client.run(Role::Commit, request).await
    }

    pub async fn remove(&self, path: &str) -> Result<()> {
        let request = |session: Arc<Session>| async move {
            self.durably(&session, session.remove(path)).await
        };
        self.client.run(Role::CleanUp, request).await
    }

    /// Makes `change` and syncs the folder, in the same round trip.
    pub async fn durably<T>(
        &self,
        session: &Arc<Session>,
        change: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let folder = self.sync_handle(session).await?;
        let _flushing = session.flushing();
        let Some(folder) = folder else { return change.await };
        match join(change, folder.sync()).await {
            (Ok(_), Err(fault)) if fault.is_transient() => Err(fault),
            // Some file systems cannot sync a folder, and SFTP does not say why a sync failed.
            (changed, _) => changed,
        }
    }

    async fn sync_handle(&self, session: &Arc<Session>) -> Result<Option<Arc<Handle>>> {
        if !session.can_sync() {
            return Ok(None);
        }
        let mut known = self.sync_handle.lock().await;
        if let Some(known) = known.as_ref().filter(|known| Arc::ptr_eq(&known.session, session)) {
            return Ok(known.handle.clone());
        }
        let handle = match session.open(&self.path, OpenMode::Read).await {
            Err(fault) if fault.is_transient() => return Err(fault),
            Err(fault) if fault.is_not_found() => return Ok(None),
            opened => opened.ok().map(Arc::new),
        };
        *known = Some(SyncHandle { session: session.clone(), handle: handle.clone() });
        Ok(handle)
    }
}

pub fn is_folder(attributes: &FileAttrs) -> bool {
    attributes.get_filetype() == Some(FileType::Directory)
}

pub fn regular_file_len(attributes: &FileAttrs) -> Option<u64> {
    attributes.get_size().filter(|_| attributes.get_filetype() == Some(FileType::RegularFile))
}

/// Explains OpenSSH's bare "Failure" for a request that needs space.
pub fn not_stored(fault: Fault) -> Fault {
    match fault {
        Fault::Failure(message) if message.eq_ignore_ascii_case("failure") => Fault::permanent(
            ErrorKind::Full,
            "the server could not store it, most likely because its disk is full or the quota \
             is used up; free some space or choose another place",
        ),
        other => other,
    }
}
