//! Runs a command at a pseudo-terminal, as a person would.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{LocalModes, Winsize, tcgetattr, tcsetwinsize};

/// Only so that a hang becomes a failure.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Pty {
    child: Child,
    keyboard: File,
    output: Receiver<Vec<u8>>,
    /// All that the command has written so far.
    pub screen: String,
    /// How much of `screen` earlier expectations have used up.
    matched: usize,
}

impl Pty {
    #[allow(unsafe_code)]
    pub fn start(mut command: Command) -> Self {
        let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
        rustix::io::fcntl_setfd(&master, rustix::io::FdFlags::CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let name = ptsname(&master, Vec::new()).unwrap();
        let flags =
            rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY | rustix::fs::OFlags::CLOEXEC;
        let name = std::ffi::OsStr::from_bytes(name.as_bytes());
        let slave = File::from(rustix::fs::open(name, flags, rustix::fs::Mode::empty()).unwrap());
        tcsetwinsize(&slave, Winsize { ws_row: 24, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 })
            .unwrap();
        let clone = || slave.try_clone().unwrap();
        command
            .env("TERM", "xterm")
            .env("NO_COLOR", "1")
            .stdin(clone())
            .stdout(clone())
            .stderr(clone());
        let take_terminal = move || {
            rustix::process::setsid()?;
            Ok(rustix::process::ioctl_tiocsctty(&slave)?)
        };
        // SAFETY: the closure makes two system calls, and neither allocates nor takes a lock.
        let child = unsafe { command.pre_exec(take_terminal) }.spawn().unwrap();

        let keyboard = File::from(master);
        let mut display = keyboard.try_clone().unwrap();
        let (sender, output) = channel();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(len @ 1..) = display.read(&mut buffer) {
                let _ = sender.send(buffer[..len].to_vec());
            }
        });
        Self { child, keyboard, output, screen: String::new(), matched: 0 }
    }

    fn read_more(&mut self) -> bool {
        let bytes = self.output.recv_timeout(PATIENCE);
        bytes.map(|bytes| self.screen += &String::from_utf8_lossy(&bytes)).is_ok()
    }

    /// Waits for `words`, after whatever was expected before.
    #[track_caller]
    pub fn expect(&mut self, words: &str) -> &mut Self {
        loop {
            if let Some(at) = self.screen[self.matched..].find(words) {
                self.matched += at + words.len();
                return self;
            }
            assert!(self.read_more(), "no {words:?} on the screen:\n{}", self.screen);
        }
    }

    /// Waits until `--one-by-one` asks for a medium.
    #[track_caller]
    pub fn asks_for_medium(&mut self) -> &mut Self {
        self.expect("Enter")
    }

    /// Waits until `--one-by-one` has read a medium and lets it go.
    #[track_caller]
    pub fn releases_medium(&mut self, number: u32) -> &mut Self {
        self.expect(&format!("remove medium {number}"))
    }

    pub fn type_in(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    /// Waits for `prompt` and for the echo to go off, then types a line.
    #[track_caller]
    pub fn answer_secret(&mut self, prompt: &str, line: &str) -> &mut Self {
        self.expect(prompt);
        let started = std::time::Instant::now();
        while tcgetattr(&self.keyboard).unwrap().local_modes.contains(LocalModes::ECHO) {
            assert!(started.elapsed() < PATIENCE, "the terminal still shows what is typed");
            std::thread::sleep(Duration::from_millis(5));
        }
        self.type_in(&format!("{line}\r"))
    }

    /// Waits for the command to end with this status, and returns the screen.
    #[track_caller]
    pub fn exits(&mut self, code: i32) -> String {
        while self.read_more() {}
        assert_eq!(self.child.wait().unwrap().code(), Some(code), "{}", self.screen);
        self.screen.clone()
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
