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

    /// Builds `NAME.so`, which `LD_PRELOAD` puts in the place of calls of the C library.
    pub fn build_shim(&self, name: &str, source: &str) {
        self.write(format!("{name}.c"), source);
        self.shell(&format!("cc -shared -fPIC -o {name}.so {name}.c")).exits(0);
    }

    /// Writes `server`, which stands for ssh: OpenSSH's SFTP server, where opening a `path` with
    /// `flags` fails with `errno` if `condition` holds.
    pub fn write_sftp_server(&self, condition: &str, errno: &str) {
        let source = format!(
            "#include <errno.h>\n#include <linux/fcntl.h>\n#include <string.h>\n#include <sys/syscall.h>\n#include <unistd.h>
            int open(const char *path, int flags, int mode) {{
                return {condition} ? (errno = {errno}, -1) : syscall(SYS_openat, AT_FDCWD, path, flags, mode);
            }}"
        );
        self.build_shim("server", &source);
        let shim = self.path("server.so").display().to_string();
        self.write(
            "server",
            format!("#!/bin/sh\nLD_PRELOAD={shim} exec /usr/lib/openssh/sftp-server\n"),
        );
        self.set_mode("server", 0o755);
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

/// Unmounts a folder when it is dropped.
pub struct Mounted<'a>(&'a Sandbox, &'static str);

impl<'a> Mounted<'a> {
    pub fn at(sandbox: &'a Sandbox, folder: &'static str, script: &str) -> Self {
        let (mounted, log) = (Self(sandbox, folder), folder.replace('/', "-"));
        let wait = format!("timeout 60 sh -c 'until mountpoint -q {folder}; do sleep 0.05; done'");
        sandbox.shell(&format!("mkdir {folder}; ({script}) > {log}.log 2>&1 & {wait}")).exits(0);
        mounted
    }
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        self.0.shell(&format!("umount -cl {}", self.1));
    }
}
