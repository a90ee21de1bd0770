//! What takes GNU's tools, modes or other users. A test that uses these is marked
//! `#[cfg(target_os = "linux")]`.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;

use rustix::io::Errno;

use super::{NOBODY, Ran, Sandbox, TERCET, is_root};

impl Sandbox {
    pub fn shell(&self, script: &str) -> Ran {
        Ran::of(script, self.script(script).output().unwrap())
    }

    /// Runs as a user to whom modes apply, who owns everything in the sandbox.
    pub fn run_unprivileged(&self, args: &str) -> Ran {
        if !is_root() {
            return self.run(args);
        }
        self.shell(&format!("cp -n {TERCET} .tercet; chown -hR {NOBODY}:{NOBODY} .")).exits(0);
        let mut command = self.prepare(self.path(".tercet"));
        Ran::of(
            args,
            command.args(args.split_whitespace()).uid(NOBODY).gid(NOBODY).output().unwrap(),
        )
    }

    pub fn mode(&self, path: &str) -> u32 {
        self.path(path).symlink_metadata().unwrap().mode() & 0o7777
    }

    pub fn set_mode(&self, path: &str, mode: u32) {
        fs::set_permissions(self.path(path), fs::Permissions::from_mode(mode)).unwrap();
    }
}

impl Ran {
    /// Standard error gives this error of the system as a cause.
    #[track_caller]
    pub fn names_errno(self, errno: Errno) -> Self {
        self.names(&format!("os error {}", errno.raw_os_error()))
    }
}
