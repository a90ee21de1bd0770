//! Moves packets between the pipes of a process and the SFTP library.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use openssh_sftp_client_lowlevel::{Extensions, Queue, ReadEnd, WriteEnd};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader, BufWriter, DuplexStream};
use tokio::process::{ChildStdin, ChildStdout};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::fault::Fault;
use super::process::Pipes;

/// Four times OpenSSH's limit.
const MAX_PACKET_LEN: usize = 1 << 20;
const PIPE_BUFFER_LEN: usize = 128 << 10;
const VERSION_PACKET: u8 = 2;
const NAME_PACKET: u8 = 104;
/// Two empty strings and the flags of no attributes.
const MIN_NAME_ENTRY_LEN: usize = 12;

/// Encodes requests and queues them.
pub type Encoder = WriteEnd<Vec<u8>, Outbox>;

/// Why no more packets can be received.
pub enum Stop {
    /// The process closed its output. Its log tells why.
    Closed,
    Failed(Fault),
}

/// Counts packets, which shows whether a server is stalled or just has nothing to answer.
#[derive(Default)]
pub struct Traffic {
    pub requests: AtomicU64,
    pub replies: AtomicU64,
}

/// Needs no bound of its own, as callers limit the requests in flight.
pub struct Outbox {
    queue: UnboundedSender<Bytes>,
    traffic: Arc<Traffic>,
}

pub struct Sender {
    queue: UnboundedReceiver<Bytes>,
    input: BufWriter<ChildStdin>,
}

/// The library trusts the lengths in a packet, so each is checked here before it is passed on.
pub struct Receiver {
    output: BufReader<ChildStdout>,
    packet: Vec<u8>,
    checked: DuplexStream,
    decoder: ReadEnd<DuplexStream, Vec<u8>, Outbox>,
    traffic: Arc<Traffic>,
}

/// Queues the greeting that starts a session.
pub fn start(pipes: Pipes, traffic: &Arc<Traffic>) -> Result<(Encoder, Sender, Receiver), Fault> {
    let (queue_in, queue_out) = unbounded_channel();
    let outbox = Outbox { queue: queue_in, traffic: traffic.clone() };
    let encoder =
        openssh_sftp_client_lowlevel::connect(outbox, ()).map_err(Fault::invalid_reply)?;
    let input = BufWriter::with_capacity(PIPE_BUFFER_LEN, pipes.input);
    let (checked, to_decoder) = tokio::io::duplex(MAX_PACKET_LEN + size_of::<u32>());
    let decoder_buffer_len = const { NonZeroUsize::new(1024).unwrap() };
    let receiver = Receiver {
        output: BufReader::with_capacity(PIPE_BUFFER_LEN, pipes.output),
        packet: Vec::new(),
        checked,
        decoder: ReadEnd::new(to_decoder, decoder_buffer_len, (*encoder).clone()),
        traffic: traffic.clone(),
    };
    Ok((encoder, Sender { queue: queue_out, input }, receiver))
}

impl Queue for Outbox {
    fn push(&self, packet: Bytes) {
        self.traffic.requests.fetch_add(1, Ordering::Relaxed);
        // If the session has ended, the caller learns that while it waits for the reply.
        let _ = self.queue.send(packet);
    }

    fn extend(&self, header: Bytes, body: &[&[Bytes]]) {
        let mut packet = Vec::from(header);
        body.iter().copied().flatten().for_each(|part| packet.extend_from_slice(part));
        self.push(packet.into());
    }
}

impl Sender {
    /// Returns when the process closes its input.
    pub async fn run(mut self) -> std::io::Result<()> {
        while let Some(packet) = self.queue.recv().await {
            self.input.write_all(&packet).await?;
            if self.queue.is_empty() {
                self.input.flush().await?;
            }
        }
        Ok(())
    }
}

impl Receiver {
    pub async fn receive_greeting(&mut self) -> Result<Extensions, Stop> {
        self.pass_on_packet().await?;
        self.decoder.receive_server_hello().await.map_err(invalid)
    }

    /// Hands each reply to the request that waits for it.
    pub async fn receive_replies(mut self) -> Stop {
        loop {
            if let Err(stop) = self.pass_on_packet().await {
                return stop;
            }
            if self.packet[0] == VERSION_PACKET {
                return invalid("a second greeting");
            }
            if let Err(cause) = self.decoder.read_in_one_packet().await {
                return invalid(cause);
            }
        }
    }

    async fn pass_on_packet(&mut self) -> Result<(), Stop> {
        let len = self.output.read_u32().await.map_err(|_| Stop::Closed)?;
        if len as usize > MAX_PACKET_LEN {
            return Err(invalid("a packet is too long"));
        }
        self.packet.resize(len as usize, 0);
        self.output.read_exact(&mut self.packet).await.map_err(|_| Stop::Closed)?;
        if !is_long_enough(&self.packet) {
            return Err(invalid("a packet is too short"));
        }
        self.traffic.replies.fetch_add(1, Ordering::Relaxed);
        self.checked.write_u32(len).await.map_err(invalid)?;
        self.checked.write_all(&self.packet).await.map_err(invalid)
    }
}

/// A reply has a type, a request ID and at least one more number. In a listing, that number is the
/// count of entries.
fn is_long_enough(packet: &[u8]) -> bool {
    let number = packet.get(5..).and_then(<[u8]>::first_chunk).copied().map(u32::from_be_bytes);
    match (packet.first(), number) {
        (Some(&VERSION_PACKET), _) => true,
        (Some(&NAME_PACKET), Some(count)) => count as usize <= packet.len() / MIN_NAME_ENTRY_LEN,
        _ => number.is_some(),
    }
}

fn invalid(detail: impl std::fmt::Display) -> Stop {
    Stop::Failed(Fault::invalid_reply(detail))
}
