//! One connection to a server. It lasts until its process exits, stalls or is no longer needed.

use std::borrow::Cow;
use std::io::IoSlice;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use openssh_sftp_client_lowlevel::{
    CreateFlags, Data, Error as LibraryError, Extensions, FileAttrs, HandleOwned, Id, NameEntry,
    OpenOptions,
};
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::command::{Prompts, ServerCommand};
use super::fault::{Fault, Result, status};
use super::process::{Encoder, Log, Process, Receiver, Stop, Traffic, greet};

/// The time that sshd gives a person to log in.
const INTERACTIVE_LOGIN_LIMIT: Duration = Duration::from_secs(120);
/// A login that takes longer may be waiting for the user, so ssh's messages are shown.
const QUIET_LOGIN_TIME: Duration = Duration::from_secs(1);
/// Silence is counted in ticks, so that time in which this process is suspended does not count.
const TICKS_TO_STALL: u32 = 16;
/// How many times longer a server may be silent while it flushes a file to its storage.
const FLUSH_FACTOR: u32 = 4;

/// Held during a login that may prompt, so that two prompts never share the terminal.
static TERMINAL: Mutex<()> = Mutex::const_new(());

pub struct Session {
    encoder: Encoder,
    extensions: Extensions,
    supervisor: Arc<Supervisor>,
}

#[derive(Default)]
struct Supervisor {
    traffic: Arc<Traffic>,
    flushes: AtomicUsize,
    ended: CancellationToken,
    /// Why the session ended. Unset if it was just no longer needed.
    fault: OnceLock<Fault>,
}

/// While this lives, the server may be silent for longer.
pub struct Flushing<'a>(&'a AtomicUsize);

impl Session {
    pub async fn start(command: &Arc<ServerCommand>, prompts: Prompts) -> Result<Self> {
        let may_prompt = prompts == Prompts::Allowed && command.is_interactive();
        let _terminal = if may_prompt { Some(TERMINAL.lock().await) } else { None };
        let limit = command.timeout.max(match may_prompt {
            true => INTERACTIVE_LOGIN_LIMIT,
            false => Duration::ZERO,
        });

        let supervisor = Arc::<Supervisor>::default();
        let (mut process, pipes) = Process::spawn(command, prompts)?;
        let (encoder, sender, mut receiver) = greet(pipes, &supervisor.traffic)?;
        let sending = AbortOnDropHandle::new(tokio::spawn(sender.run()));
        let greeting = tokio::select! {
            greeting = timeout(limit, receiver.receive_greeting()) => greeting,
            never = show_messages(&process.log), if may_prompt => never,
        };
        let extensions = match greeting {
            Ok(Ok(extensions)) => extensions,
            Ok(Err(Stop::Closed)) => return Err(process.explain_exit(command).await),
            Ok(Err(Stop::Failed(fault))) => return Err(fault),
            Err(_) => return Err(Fault::Stalled(limit)),
        };
        tokio::spawn(supervisor.clone().supervise(command.clone(), process, sending, receiver));
        Ok(Self { encoder, extensions, supervisor })
    }

    pub fn has_ended(&self) -> bool {
        self.supervisor.ended.is_cancelled()
    }

    /// Waits until the session ends, and says why it did.
    async fn ended(&self) -> Fault {
        self.supervisor.ended.cancelled().await;
        self.supervisor.fault.get().cloned().unwrap_or(Fault::Cancelled)
    }

    /// Kills the process. Other requests fail with `fault`.
    pub fn abort(&self, fault: Fault) {
        self.supervisor.end(fault);
    }

    pub fn flushing(&self) -> Flushing<'_> {
        self.supervisor.flushes.fetch_add(1, Ordering::Relaxed);
        Flushing(&self.supervisor.flushes)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.supervisor.ended.cancel();
    }
}

impl Drop for Flushing<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Supervisor {
    async fn supervise(
        self: Arc<Self>,
        command: Arc<ServerCommand>,
        mut process: Process,
        sending: AbortOnDropHandle<std::io::Result<()>>,
        receiver: Receiver,
    ) {
        // Even a panic in the library must not leave requests waiting.
        let _wake_requests = self.ended.drop_guard_ref();
        let stop = tokio::select! {
            stop = receiver.receive_replies() => Some(stop),
            fault = self.stalled(&process.log, command.stall_limit()) => Some(Stop::Failed(fault)),
            () = self.ended.cancelled() => None,
        };
        match stop {
            Some(Stop::Closed) => self.end(process.explain_exit(&command).await),
            Some(Stop::Failed(fault)) => self.end(fault),
            None if self.fault.get().is_some() => {}
            None => {
                drop(sending);
                process.wait().await;
            }
        }
    }

    fn end(&self, fault: Fault) {
        self.fault.get_or_init(|| fault);
        self.ended.cancel();
    }

    /// Waits until a request has been outstanding for `limit` with no sign of progress.
    async fn stalled(&self, log: &Log, limit: Duration) -> Fault {
        let tick = limit / TICKS_TO_STALL;
        let replies = || self.traffic.replies.load(Ordering::Relaxed);
        let progress = || (replies(), log.activity.load(Ordering::Relaxed));
        let mut silent_ticks = 0;
        loop {
            let before = progress();
            let is_waiting = self.traffic.requests.load(Ordering::Relaxed) > replies();
            sleep(tick).await;
            silent_ticks = if is_waiting && progress() == before { silent_ticks + 1 } else { 0 };
            let factor = if self.flushes.load(Ordering::Relaxed) > 0 { FLUSH_FACTOR } else { 1 };
            if silent_ticks >= TICKS_TO_STALL * factor {
                return Fault::Stalled(tick * silent_ticks);
            }
        }
    }
}

async fn show_messages(log: &Log) -> ! {
    let mut shown = Vec::new();
    loop {
        sleep(QUIET_LOGIN_TIME).await;
        log.show_on_terminal(&mut shown);
    }
}

type LibraryResult<T> = std::result::Result<T, LibraryError>;
type RequestId = Id<Vec<u8>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OpenMode {
    Read,
    /// The file must exist, and keeps its contents.
    Write,
    /// The file must not exist.
    CreateNew,
    /// Creates the file, or empties it.
    Truncate,
}

/// An open file or folder. Dropping it closes it without waiting for the reply.
pub struct Handle {
    pub session: Arc<Session>,
    raw: HandleOwned,
    is_closed: AtomicBool,
}

/// The SFTP requests that are used. Each is sent when it is first polled, and a server handles
/// requests on one file in order. So joining several costs one round trip.
impl Session {
    async fn request<T, F: Future<Output = LibraryResult<(RequestId, T)>>>(
        &self,
        send: impl FnOnce(&mut Encoder, RequestId) -> LibraryResult<F>,
    ) -> Result<T> {
        let reply = send(&mut self.encoder.clone(), self.encoder.create_response_id());
        let reply = tokio::select! {
            biased;
            reply = async { reply?.await } => reply,
            fault = self.ended() => return Err(fault),
        };
        match reply {
            Ok((_, value)) => Ok(value),
            Err(LibraryError::SftpError(code, message)) => Err(status(code, message.get().0)),
            Err(cause) => Err(Fault::invalid_reply(cause)),
        }
    }

    pub async fn open(self: &Arc<Self>, path: &str, mode: OpenMode) -> Result<Handle> {
        let write = OpenOptions::new().write(true);
        let request = match mode {
            OpenMode::Read => OpenOptions::new().read(true).open(wire(path)),
            OpenMode::Write => write.open(wire(path)),
            OpenMode::CreateNew => write.create(wire(path), CreateFlags::Excl, FileAttrs::new()),
            OpenMode::Truncate => write.create(wire(path), CreateFlags::Trunc, FileAttrs::new()),
        };
        let raw = self.request(|to, id| Ok(to.send_open_file_request(id, request)?.wait())).await?;
        Ok(self.handle(raw))
    }

    pub async fn open_folder(self: &Arc<Self>, path: &str) -> Result<Handle> {
        let raw =
            self.request(|to, id| Ok(to.send_opendir_request(id, wire(path))?.wait())).await?;
        Ok(self.handle(raw))
    }

    /// Follows symbolic links.
    pub async fn stat(&self, path: &str) -> Result<FileAttrs> {
        self.request(|to, id| Ok(to.send_stat_request(id, wire(path))?.wait())).await
    }

    pub async fn stat_if_exists(&self, path: &str) -> Result<Option<FileAttrs>> {
        match self.stat(path).await {
            Err(fault) if fault.is_not_found() => Ok(None),
            found => found.map(Some),
        }
    }

    pub async fn create_folder(&self, path: &str) -> Result<()> {
        let attributes = FileAttrs::new();
        self.request(|to, id| Ok(to.send_mkdir_request(id, wire(path), attributes)?.wait())).await
    }

    pub async fn remove_folder(&self, path: &str) -> Result<()> {
        self.request(|to, id| Ok(to.send_rmdir_request(id, wire(path))?.wait())).await
    }

    /// A file that is already gone is no error.
    pub async fn remove(&self, path: &str) -> Result<()> {
        match self.request(|to, id| Ok(to.send_remove_request(id, wire(path))?.wait())).await {
            Err(fault) if fault.is_not_found() => Ok(()),
            removed => removed,
        }
    }

    /// Replaces any file called `new`. Where the server refuses that, as ProFTPD does by default,
    /// the file is moved aside until the other has its name.
    pub async fn rename(&self, old: &str, new: &str) -> Result<()> {
        let refusal = match self.rename_once(old, new).await {
            Err(fault) if !fault.is_transient() && !fault.is_not_found() => fault,
            renamed => return renamed,
        };
        // Should this be cut short, a set's readers and writers know that ending as a file that made way.
        let aside = format!("{new}.replaced{}", fastrand::u32(..));
        self.stat(old).await?;
        self.rename_once(new, &aside)
            .await
            .map_err(|it| if it.is_transient() { it } else { refusal })?;
        match self.rename_once(old, new).await {
            Ok(()) => self.remove(&aside).await,
            failed => self.rename_once(&aside, new).await.and(failed),
        }
    }

    async fn rename_once(&self, old: &str, new: &str) -> Result<()> {
        let (old, new) = (wire(old), wire(new));
        if self.extensions.contains(Extensions::POSIX_RENAME) {
            self.request(|to, id| Ok(to.send_posix_rename_request(id, old, new)?.wait())).await
        } else {
            self.request(|to, id| Ok(to.send_rename_request(id, old, new)?.wait())).await
        }
    }

    pub fn can_sync(&self) -> bool {
        self.extensions.contains(Extensions::FSYNC)
    }

    fn handle(self: &Arc<Self>, raw: HandleOwned) -> Handle {
        Handle { session: self.clone(), raw, is_closed: AtomicBool::new(false) }
    }
}

impl Handle {
    /// The result is empty at the end of the file, and may be short anywhere.
    pub async fn read(&self, offset: u64, len: u32) -> Result<Vec<u8>> {
        let reply = self
            .session
            .request(|to, id| Ok(to.send_read_request(id, self.wire(), offset, len, None)?.wait()));
        let bytes = match reply.await? {
            Data::Buffer(bytes) => bytes,
            Data::AllocatedBox(bytes) => bytes.into(),
            Data::Eof => Vec::new(),
        };
        if bytes.len() > len as usize {
            return Err(Fault::invalid_reply("it sent more than was asked for"));
        }
        Ok(bytes)
    }

    pub async fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        // The library's plain variant encodes the bytes one at a time.
        let slices = [IoSlice::new(bytes)];
        let reply = self.session.request(|to, id| {
            Ok(to.send_write_request_buffered_vectored(id, self.wire(), offset, &slices)?.wait())
        });
        reply.await
    }

    pub async fn stat(&self) -> Result<FileAttrs> {
        self.session.request(|to, id| Ok(to.send_fstat_request(id, self.wire())?.wait())).await
    }

    /// The next entries of a folder. There are none at its end.
    pub async fn read_folder(&self) -> Result<Box<[NameEntry]>> {
        self.session.request(|to, id| Ok(to.send_readdir_request(id, self.wire())?.wait())).await
    }

    /// Does nothing on a server that cannot sync.
    pub async fn sync(&self) -> Result<()> {
        if !self.session.can_sync() {
            return Ok(());
        }
        self.session.request(|to, id| Ok(to.send_fsync_request(id, self.wire())?.wait())).await
    }

    pub async fn close(&self) -> Result<()> {
        self.is_closed.store(true, Ordering::Relaxed);
        self.session.request(|to, id| Ok(to.send_close_request(id, self.wire())?.wait())).await
    }

    /// A server may give the number of a closed handle to another file.
    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::Relaxed)
    }

    fn wire(&self) -> Cow<'_, openssh_sftp_client_lowlevel::Handle> {
        Cow::Borrowed(&self.raw)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if !self.is_closed() {
            let mut encoder = self.session.encoder.clone();
            let id = encoder.create_response_id();
            let _ = encoder.send_close_request(id, self.wire());
        }
    }
}

fn wire(path: &str) -> Cow<'_, Path> {
    Cow::Borrowed(Path::new(path))
}
