//! The child process behind a session: what it writes to its standard error, and the packets that
//! move between its pipes and the SFTP library.

use std::collections::VecDeque;
use std::io::{IsTerminal, Write};
use std::num::NonZeroUsize;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use openssh_sftp_client_lowlevel::{Extensions, Queue, ReadEnd, WriteEnd};
use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, BufWriter, DuplexStream};
use tokio::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::command::{Prompts, ServerCommand};
use super::fault::{Fault, Result, exited, quote, spawn_failed};

/// Holds ssh's warning about a changed host key.
const MAX_LOG_LINES: usize = 32;
const MAX_LINE_LEN: u64 = 64 << 10;
/// How long a process may take to write its last message and exit.
const EXIT_GRACE: Duration = Duration::from_secs(1);

/// Dropping it kills the process.
pub struct Process {
    child: Child,
    pub log: Arc<Log>,
    log_reader: AbortOnDropHandle<()>,
}

pub struct Pipes {
    pub input: ChildStdin,
    pub output: ChildStdout,
}

#[derive(Default)]
pub struct Log {
    lines: Mutex<VecDeque<String>>,
    /// Changes whenever rclone has moved bytes or listed files.
    pub activity: AtomicU64,
}

impl Process {
    pub fn spawn(command: &ServerCommand, prompts: Prompts) -> Result<(Self, Pipes)> {
        let mut child = Command::new(&command.program)
            .args(command.arguments(prompts))
            .env_clear()
            .envs(command.environment.variables())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .map_err(|cause| spawn_failed(command, &cause))?;
        let (Some(input), Some(output), Some(errors)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            unreachable!("all three streams are piped");
        };
        let log = Arc::<Log>::default();
        let log_reader = AbortOnDropHandle::new(tokio::spawn(log.clone().read_from(errors)));
        Ok((Self { child, log, log_reader }, Pipes { input, output }))
    }

    /// Says why the process closed its pipes.
    pub async fn explain_exit(&mut self, command: &ServerCommand) -> Fault {
        let _ = timeout(EXIT_GRACE, &mut self.log_reader).await;
        exited(command, self.log.lines.lock().make_contiguous())
    }

    /// Lets a process whose input is closed exit by itself.
    pub async fn wait(mut self) {
        let _ = timeout(EXIT_GRACE, self.child.wait()).await;
    }
}

impl Log {
    /// Passes on what ssh has said since the last call, such as "Confirm user presence".
    pub fn show_on_terminal(&self, shown: &mut Vec<String>) {
        let mut terminal = std::io::stderr();
        let lines = self.lines.lock().clone();
        for line in lines {
            if terminal.is_terminal() && !shown.contains(&line) {
                let _ = writeln!(terminal, "{}", quote(&line));
                shown.push(line);
            }
        }
    }

    async fn read_from(self: Arc<Self>, errors: ChildStderr) {
        let mut errors = BufReader::new(errors);
        let mut line = Vec::new();
        while let Ok(1..) = (&mut errors).take(MAX_LINE_LEN).read_until(b'\n', &mut line).await {
            self.record(String::from_utf8_lossy(&line).trim());
            line.clear();
        }
    }

    /// ssh writes plain text, and rclone one JSON object a line.
    fn record(&self, line: &str) {
        let entry: serde_json::Value = serde_json::from_str(line).unwrap_or_default();
        if let Some(stats) = entry.get("stats") {
            let counters = ["bytes", "listed", "serverSideCopyBytes"];
            let counts = counters.iter().filter_map(|name| stats[name].as_u64());
            self.activity.store(counts.fold(0, u64::wrapping_add), Ordering::Relaxed);
        } else if !line.is_empty() {
            let mut lines = self.lines.lock();
            if lines.len() == MAX_LOG_LINES {
                lines.pop_front();
            }
            lines.push_back(entry["msg"].as_str().unwrap_or(line).into());
        }
    }
}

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
pub fn greet(pipes: Pipes, traffic: &Arc<Traffic>) -> Result<(Encoder, Sender, Receiver)> {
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
    pub async fn receive_greeting(&mut self) -> std::result::Result<Extensions, Stop> {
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

    async fn pass_on_packet(&mut self) -> std::result::Result<(), Stop> {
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
