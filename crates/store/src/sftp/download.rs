//! Fetches ranges of one file as pipelined block reads.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::client::{BLOCK_LEN, Direction, Window};
use super::fault::{Fault, Result};
use super::file::RemoteFile;
use crate::remote::reader::{RangeFuture, RangeSource};

/// Dropping it lets the next queued range start.
type Turn = oneshot::Sender<()>;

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

impl RangeSource for Download {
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
