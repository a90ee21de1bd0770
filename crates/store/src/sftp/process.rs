//! The child process behind a session, and what it writes to its standard error.

use std::collections::VecDeque;
use std::io::{IsTerminal, Write};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::command::{Prompts, ServerCommand};
use super::diagnosis;
use super::fault::{Fault, Result};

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
            .map_err(|cause| diagnosis::spawn_failed(command, &cause))?;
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
        diagnosis::exited(command, self.log.lines.lock().make_contiguous())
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
                let _ = writeln!(terminal, "{}", diagnosis::quote(&line));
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
