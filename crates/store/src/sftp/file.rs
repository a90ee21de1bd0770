//! A remote file that stays open across reconnections.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::future::join4;
use futures_util::stream::FuturesOrdered;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::client::{BLOCK_LEN, Direction, Window, WindowSlot};
use super::fault::{Fault, Result};
use super::folder::{RemoteFolder, Repeats, not_stored};
use super::sent::SentBytes;
use super::session::{Handle, OpenMode, Session};
use crate::error::{Error, ErrorKind};
use crate::remote::Role;
use crate::remote::reader::{RangeFetcher, RangeFuture};

pub struct RemoteFile {
    pub folder: Arc<RemoteFolder>,
    pub path: String,
    /// Its address, for messages.
    pub location: String,
    /// The server has confirmed every write before this offset.
    pub confirmed_len: AtomicU64,
    handle: tokio::sync::Mutex<Option<Arc<Handle>>>,
    /// For an upload to rclone, while it is short enough. Its blocks come one at a time.
    sent: Mutex<Option<SentBytes>>,
}

impl RemoteFile {
    pub fn new(folder: Arc<RemoteFolder>, name: &str, location: String) -> Self {
        Self {
            path: folder.child_path(name),
            folder,
            location,
            confirmed_len: AtomicU64::new(0),
            handle: tokio::sync::Mutex::default(),
            sent: Mutex::default(),
        }
    }

    pub fn error(&self, action: &str, fault: Fault) -> Error {
        self.folder.client.error(action, &self.location, fault)
    }

    /// The result is short only where the file ends.
    async fn read_block(&self, range: Range<u64>, _slot: WindowSlot) -> Result<Vec<u8>> {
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
        self.folder.client.pace(len).await?;
        self.folder.client.run(Role::Transfer, request).await
    }

    pub async fn create(&self) -> Result<()> {
        let repeats = &Repeats::default();
        let request =
            |session| async move { self.folder.create_file(&session, &self.path, repeats).await };
        let handle = self.folder.client.run(Role::Commit, request).await?;
        *self.handle.lock().await = Some(Arc::new(handle));
        *self.sent.lock() = self.is_on_rclone().then(SentBytes::new).flatten();
        Ok(())
    }

    /// Returns the offset at which the block ends.
    pub async fn write_block(&self, offset: u64, bytes: Bytes, _slot: WindowSlot) -> Result<u64> {
        let bytes = &bytes[..];
        let request = |session| async move {
            self.write(&*self.handle(session, OpenMode::Write).await?, offset, bytes).await
        };
        self.folder.client.pace(bytes.len()).await?;
        self.folder.client.run(Role::Transfer, request).await?;
        let mut sent = self.sent.lock();
        *sent = sent.take().and_then(|sent| sent.with(bytes));
        Ok(offset + bytes.len() as u64)
    }

    async fn write(&self, handle: &Handle, offset: u64, bytes: &[u8]) -> Result<()> {
        match handle.write(offset, bytes).await {
            // rclone reports the real cause when the file is closed.
            Err(fault) if self.is_on_rclone() => {
                Err(self.upload_failed(handle.close().await.err().unwrap_or(fault)))
            }
            written => written.map_err(not_stored),
        }
    }

    /// Starts the upload to rclone afresh, and brings it to where it was.
    async fn send_again(&self, session: &Arc<Session>) -> Result<Handle> {
        let client = &self.folder.client;
        let Some(len) = self.sent.lock().as_ref().map(SentBytes::len) else {
            return Err(self.upload_failed(Fault::Disconnected("rclone has stopped".into())));
        };
        let handle = session.open(&self.path, OpenMode::Truncate).await?;
        for offset in (0..len).step_by(client.write_block_len()) {
            let block =
                self.sent.lock().as_mut().map(|sent| sent.read(offset, client.write_block_len()));
            let Some(Ok(block)) = block else {
                let reason =
                    "its temporary copy cannot be read; check the folder for temporary files";
                return Err(Fault::permanent(ErrorKind::Other, reason));
            };
            client.pace(block.len()).await?;
            self.write(&handle, offset, &block).await?;
        }
        Ok(handle)
    }

    /// Without a copy of what was sent, an upload that rclone has given up cannot be repeated.
    fn upload_failed(&self, fault: Fault) -> Fault {
        if !fault.is_transient() || self.sent.lock().is_some() {
            return fault;
        }
        let reason = format!(
            "rclone's upload failed ({fault}), and the file is too long to be kept for \
             another try; check the network, and start again with a smaller volume size"
        );
        Fault::permanent(ErrorKind::Unreachable, reason)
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
                Err(fault) if self.is_on_rclone() => Err(self.upload_failed(fault)),
                found => found.map_err(not_stored),
            }
        };
        self.folder.client.pace(tail.len()).await?;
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
                return Ok(current.insert(Arc::new(self.send_again(&session).await?)).clone());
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

fn data_lost(stored_len: u64, sent_len: u64) -> Fault {
    let reason = format!(
        "the server holds {stored_len} bytes but had confirmed {sent_len}; \
         check its storage and start again"
    );
    Fault::permanent(ErrorKind::Other, reason)
}

/// Dropping it lets the next queued range start.
type Turn = oneshot::Sender<()>;

/// Fetches ranges of one file as pipelined block reads.
pub struct Download {
    file: RemoteFile,
    window: Window,
    /// Ends when the range that was queued last has sent all its requests.
    last_queued: Mutex<Option<oneshot::Receiver<()>>>,
    /// A fault of the whole file. Later reads fail with it at once.
    failure: OnceLock<Fault>,
}

impl Download {
    pub fn new(file: RemoteFile) -> Self {
        let window = file.folder.client.window_for(Direction::Read);
        Self { file, window, last_queued: Mutex::default(), failure: OnceLock::new() }
    }

    async fn read(&self, range: Range<u64>, turn: Option<Turn>) -> crate::error::Result<Vec<u8>> {
        let result = match self.failure.get() {
            Some(fault) => Err(fault.clone()),
            None => self.read_blocks(range, turn).await,
        };
        result.map_err(|fault| {
            // A general failure may be one bad sector on the server.
            if !matches!(fault, Fault::Failure(_)) {
                self.failure.get_or_init(|| fault.clone());
            }
            self.file.error("read", fault)
        })
    }

    async fn read_blocks(&self, range: Range<u64>, mut turn: Option<Turn>) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        let mut in_flight = FuturesOrdered::new();
        let mut next = range.start;
        loop {
            // rclone starts a download at the first request that it sees, so that one goes alone.
            let awaits_first = self.file.is_on_rclone() && bytes.is_empty() && next > range.start;
            tokio::select! {
                biased;
                Some(block) = in_flight.next() => {
                    let block: Vec<u8> = block?;
                    bytes.extend_from_slice(&block);
                    if block.len() < BLOCK_LEN {
                        return Ok(bytes);
                    }
                }
                slot = self.window.slot(), if next < range.end && !awaits_first => {
                    let block = next..range.end.min(next.saturating_add(BLOCK_LEN as u64));
                    next = block.end;
                    in_flight.push_back(self.file.read_block(block, slot));
                    turn.take_if(|_| next == range.end);
                }
                else => return Ok(bytes),
            }
        }
    }
}

impl RangeFetcher for Download {
    fn fetch(self: Arc<Self>, range: Range<u64>) -> RangeFuture {
        Box::pin(async move { self.read(range, None).await })
    }

    /// Ranges take turns, so that the server reads the file from start to end.
    fn fetch_queued(self: Arc<Self>, range: Range<u64>) -> RangeFuture {
        let (turn, turn_ended) = oneshot::channel();
        let previous = self.last_queued.lock().replace(turn_ended);
        Box::pin(async move {
            if let Some(previous) = previous {
                let _ = previous.await;
            }
            self.read(range, Some(turn)).await
        })
    }
}
