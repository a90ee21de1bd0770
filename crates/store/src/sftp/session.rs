//! One connection to a server. It lasts until its process exits, stalls or is no longer needed.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use openssh_sftp_client_lowlevel::Extensions;
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::command::{Prompts, ServerCommand};
use super::fault::{Fault, Result};
use super::packets::{self, Encoder, Receiver, Stop, Traffic};
use super::process::{Log, Process};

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
    pub encoder: Encoder,
    pub extensions: Extensions,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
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

        let state = Arc::<State>::default();
        let (mut process, pipes) = Process::spawn(command, prompts)?;
        let (encoder, sender, mut receiver) = packets::start(pipes, &state.traffic)?;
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
        tokio::spawn(state.clone().supervise(command.clone(), process, sending, receiver));
        Ok(Self { encoder, extensions, state })
    }

    pub fn has_ended(&self) -> bool {
        self.state.ended.is_cancelled()
    }

    /// Waits until the session ends, and says why it did.
    pub async fn ended(&self) -> Fault {
        self.state.ended.cancelled().await;
        self.state.fault.get().cloned().unwrap_or(Fault::Cancelled)
    }

    /// Kills the process. Other requests fail with `fault`.
    pub fn abort(&self, fault: Fault) {
        self.state.end(fault);
    }

    pub fn flushing(&self) -> Flushing<'_> {
        self.state.flushes.fetch_add(1, Ordering::Relaxed);
        Flushing(&self.state.flushes)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.state.ended.cancel();
    }
}

impl Drop for Flushing<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl State {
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
