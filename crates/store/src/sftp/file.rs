//! A remote file that stays open across reconnections.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use futures_util::future::join4;
use tokio::sync::Mutex;

use super::client::WindowSlot;
use super::fault::{Fault, Result};
use super::folder::{Attempts, Folder, not_stored};
use super::requests::{Handle, OpenMode};
use super::session::Session;
use crate::error::{Error, ErrorKind};
use crate::remote::breaker::Role;

pub struct RemoteFile {
    pub folder: Arc<Folder>,
    pub path: String,
    /// Its address, for messages.
    pub location: String,
    /// The server has confirmed every write before this offset.
    pub confirmed_len: AtomicU64,
    handle: Mutex<Option<Arc<Handle>>>,
}

impl RemoteFile {
    pub fn new(folder: Arc<Folder>, name: &str, location: String) -> Self {
        Self {
            path: folder.child_path(name),
            folder,
            location,
            confirmed_len: AtomicU64::new(0),
            handle: Mutex::default(),
        }
    }

    pub fn error(&self, action: &str, fault: Fault) -> Error {
        self.folder.client.error(action, &self.location, fault)
    }

    /// The result is short only where the file ends.
    pub async fn read_block(&self, range: Range<u64>, _slot: WindowSlot) -> Result<Vec<u8>> {
        let (start, len) = (range.start, (range.end - range.start) as usize);
        let request = |session| async move {
            let handle = self.handle(session, OpenMode::Read).await?;
            let mut block = handle.read(start, len as u32).await?;
            while (1..len).contains(&block.len()) {
                let more = handle.read(start + block.len() as u64, (len - block.len()) as u32);
                match more.await? {
                    more if more.is_empty() => break,
                    more => block.extend(more),
                }
            }
            Ok(block)
        };
        self.folder.client.run(Role::Transfer, request).await
    }

    pub async fn create(&self) -> Result<()> {
        let attempts = &Attempts::default();
        let request =
            |session| async move { self.folder.create_file(&session, &self.path, attempts).await };
        let handle = self.folder.client.run(Role::Commit, request).await?;
        *self.handle.lock().await = Some(Arc::new(handle));
        Ok(())
    }

    /// Returns the offset at which the block ends.
    pub async fn write_block(&self, offset: u64, bytes: Bytes, _slot: WindowSlot) -> Result<u64> {
        let bytes = &bytes[..];
        let request = |session| async move {
            let handle = self.handle(session, OpenMode::Write).await?;
            match handle.write(offset, bytes).await {
                // rclone reports the real cause when the file is closed.
                Err(fault) if self.is_on_rclone() => {
                    Err(upload_failed(handle.close().await.err().unwrap_or(fault)))
                }
                written => written.map_err(not_stored),
            }
        };
        self.folder.client.run(Role::Transfer, request).await?;
        Ok(offset + bytes.len() as u64)
    }

    /// Writes the last bytes, syncs and closes the file, and checks its length on the server.
    pub async fn finish(&self, tail: &[u8], len: u64) -> Result<()> {
        let tail_offset = len - tail.len() as u64;
        let request = |session: Arc<Session>| async move {
            let handle = self.handle(session.clone(), OpenMode::Write).await?;
            let write = async {
                if tail.is_empty() { Ok(()) } else { handle.write(tail_offset, tail).await }
            };
            let all = async {
                let (written, synced, closed, found) =
                    join4(write, handle.sync(), handle.close(), session.stat(&self.path)).await;
                closed.and(written).and(synced).and(found)
            };
            match self.folder.durably(&session, all).await {
                Err(fault) if self.is_on_rclone() => Err(upload_failed(fault)),
                found => found.map_err(not_stored),
            }
        };
        match self.folder.client.run(Role::Transfer, request).await?.get_size() {
            Some(stored_len) if stored_len != len => Err(data_lost(stored_len, len)),
            _ => Ok(()),
        }
    }

    /// Removes a file that was not finished.
    pub async fn discard(&self) -> Result<()> {
        let handle = self.handle.lock().await.take();
        if let Some(handle) = handle.filter(|handle| !handle.is_closed())
            && self.is_on_rclone()
            && self.confirmed_len.load(Ordering::Relaxed) > 0
        {
            // Closing would make rclone finish uploading the file, which can take hours.
            handle.session.abort(Fault::Disconnected("another upload was abandoned".into()));
        }
        self.folder.remove(&self.path).await
    }

    async fn handle(&self, session: Arc<Session>, mode: OpenMode) -> Result<Arc<Handle>> {
        let mut current = self.handle.lock().await;
        if let Some(handle) = &*current {
            if Arc::ptr_eq(&handle.session, &session) && !handle.is_closed() {
                return Ok(handle.clone());
            }
            if mode == OpenMode::Write && self.is_on_rclone() {
                return Err(upload_failed(Fault::Disconnected("rclone has stopped".into())));
            }
        }
        let handle = session.open(&self.path, mode).await?;
        let confirmed_len = self.confirmed_len.load(Ordering::Relaxed);
        // A server that crashed may have lost writes that it had confirmed.
        if confirmed_len > 0
            && let Some(stored_len) = handle.stat().await?.get_size()
            && stored_len < confirmed_len
        {
            return Err(data_lost(stored_len, confirmed_len));
        }
        Ok(current.insert(Arc::new(handle)).clone())
    }

    pub fn is_on_rclone(&self) -> bool {
        self.folder.client.command.is_rclone()
    }
}

/// rclone has already retried, and cannot continue an upload that it gave up.
fn upload_failed(fault: Fault) -> Fault {
    if !fault.is_transient() {
        return fault;
    }
    let reason = format!("rclone's upload failed ({fault}); check the network and start again");
    Fault::permanent(ErrorKind::Unreachable, reason)
}

fn data_lost(stored_len: u64, sent_len: u64) -> Fault {
    let reason = format!(
        "the server holds {stored_len} bytes but had confirmed {sent_len}; \
         check its storage and start again"
    );
    Fault::permanent(ErrorKind::Other, reason)
}
