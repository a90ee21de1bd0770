//! Puts writes that arrive roughly in order back in order, and sends them as pipelined blocks.
//! A block stays in memory until the server confirms it, so it can be sent again.

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use parking_lot::Mutex;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinHandle;

use super::client::{BLOCK_LEN, BLOCKS_IN_FLIGHT, Client, Direction};
use super::fault::Fault;
use super::file::RemoteFile;
use crate::error::Result;
use crate::place::Writer;
use crate::remote::{Unsent, write_buffer};

/// Writers wait while a client's backlog is larger than this.
const MAX_BACKLOG: usize = 2 * BLOCKS_IN_FLIGHT * BLOCK_LEN;

pub struct SftpWriter {
    upload: Arc<Upload>,
    outgoing: Mutex<Outgoing>,
    sending: Option<JoinHandle<()>>,
    is_finished: bool,
}

struct Upload {
    file: RemoteFile,
    failure: OnceLock<Fault>,
}

struct Outgoing {
    unsent: Unsent,
    /// `None` once the file is being finished.
    queue: Option<UnboundedSender<WriteRequest>>,
}

struct WriteRequest {
    offset: u64,
    bytes: Bytes,
}

/// A buffer that counts towards the backlog until its last block is dropped.
struct Queued {
    buffer: Bytes,
    client: Arc<Client>,
}

impl SftpWriter {
    pub fn create(file: RemoteFile) -> Result<Self> {
        let runtime = file.folder.client.runtime;
        file.folder.client.wait("create", &file.location, file.create())?;
        let upload = Arc::new(Upload { file, failure: OnceLock::new() });
        let (queue, blocks) = unbounded_channel();
        let outgoing = Mutex::new(Outgoing { unsent: Unsent::default(), queue: Some(queue) });
        let sending = Some(runtime.spawn(upload.clone().send(blocks)));
        Ok(Self { upload, outgoing, sending, is_finished: false })
    }
}

impl Writer for SftpWriter {
    fn write_with(&self, offset: u64, len: usize, fill: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        if len == 0 {
            fill(&mut []);
            return Ok(());
        }
        let file = &self.upload.file;
        let client = &file.folder.client;
        self.upload.check()?;
        self.outgoing.lock().unsent.tiling.claim(offset, len, &file.location)?;
        let mut buffer = write_buffer(len, &file.location)?;
        fill(&mut buffer);
        self.outgoing.lock().add(offset, buffer, client);
        // The backlog holds only what can be sent, so this never waits for another call.
        client.runtime.block_on(async {
            let _ = client.backlog.subscribe().wait_for(|&backlog| backlog <= MAX_BACKLOG).await;
        });
        self.upload.check()
    }

    fn finish(mut self: Box<Self>) -> Result<u64> {
        let file = &self.upload.file;
        let client = &file.folder.client;
        let Outgoing { unsent, queue } = self.outgoing.get_mut();
        let len = unsent.tiling.whole_len(&file.location)?;
        let tail: Vec<u8> = unsent.take_before(len).into_values().flatten().collect();
        *queue = None;
        if let Some(sending) = self.sending.take() {
            let sent = client.runtime.block_on(sending);
            sent.map_err(|cause| file.error("write", Fault::invalid_reply(cause)))?;
        }
        self.upload.check()?;
        client.wait("write", &file.location, file.finish(&tail, len))?;
        self.is_finished = true;
        Ok(len)
    }
}

impl Drop for SftpWriter {
    fn drop(&mut self) {
        if self.is_finished {
            return;
        }
        let file = &self.upload.file;
        file.folder.client.runtime.block_on(async {
            if let Some(sending) = self.sending.take() {
                sending.abort();
                let _ = sending.await;
            }
            // The failure that led here is the one to report.
            let _ = file.discard().await;
        });
    }
}

impl Upload {
    fn check(&self) -> Result<()> {
        let checked = match self.failure.get() {
            Some(fault) => Err(fault.clone()),
            None => self.file.folder.client.breaker.check(),
        };
        checked.map_err(|fault| self.file.error("write", fault))
    }

    async fn send(self: Arc<Self>, mut blocks: UnboundedReceiver<WriteRequest>) {
        let file = &self.file;
        let window = file.folder.client.window_for(Direction::Write);
        let mut in_flight = FuturesOrdered::new();
        let mut waiting: Option<WriteRequest> = None;
        loop {
            tokio::select! {
                biased;
                Some(written) = in_flight.next() => match written {
                    Ok(end) => file.confirmed_len.store(end, Ordering::Relaxed),
                    Err(fault) => return drop(self.failure.set(fault)),
                },
                Some(block) = blocks.recv(), if waiting.is_none() => waiting = Some(block),
                slot = window.slot(), if waiting.is_some() => {
                    if let Some(WriteRequest { offset, bytes }) = waiting.take() {
                        in_flight.push_back(file.write_block(offset, bytes, slot));
                    }
                }
                else => return,
            }
        }
    }
}

impl Outgoing {
    /// Queues all that `buffer` makes contiguous. A file of one block is held back, so that
    /// finishing writes and closes it in one round trip.
    fn add(&mut self, offset: u64, buffer: Vec<u8>, client: &Arc<Client>) {
        let contiguous_len = self.unsent.add(offset, buffer);
        let Some(queue) = self.queue.as_ref().filter(|_| contiguous_len > BLOCK_LEN as u64) else {
            return;
        };
        let block_len = client.write_block_len();
        for (offset, buffer) in self.unsent.take_before(contiguous_len) {
            let bytes = Bytes::from_owner(Queued::new(buffer, client));
            for start in (0..bytes.len()).step_by(block_len) {
                let bytes = bytes.slice(start..bytes.len().min(start + block_len));
                // The queue is closed only after a failure, which the caller checks for.
                let _ = queue.send(WriteRequest { offset: offset + start as u64, bytes });
            }
        }
    }
}

impl Queued {
    fn new(buffer: Bytes, client: &Arc<Client>) -> Self {
        client.backlog.send_modify(|backlog| *backlog += buffer.len());
        Self { buffer, client: client.clone() }
    }
}

impl AsRef<[u8]> for Queued {
    fn as_ref(&self) -> &[u8] {
        &self.buffer
    }
}

impl Drop for Queued {
    fn drop(&mut self) {
        self.client.backlog.send_modify(|backlog| *backlog -= self.buffer.len());
    }
}
