//! The operating system behind one interface (internal to tercet).
//!
//! Each public module states what a call does on every system, and `sys` holds the
//! implementations. Calls return [`std::io::Result`]; [`types::Cause`] classifies the errors. What
//! a system cannot do fails as [`types::Cause::Unsupported`], unless its documentation says otherwise.
//!
//! Names within a folder are byte strings, as they are in a set: see [`path::to_bytes`].

#![cfg_attr(target_family = "wasm", allow(dead_code, reason = "the restore page only reads"))]

#[cfg(not(target_family = "wasm"))]
mod capabilities;
#[cfg(not(target_family = "wasm"))]
pub mod dir;
pub mod error;
#[cfg(not(target_family = "wasm"))]
pub mod file;
#[cfg(not(target_family = "wasm"))]
pub mod metadata;
pub mod path;
#[cfg(not(target_family = "wasm"))]
pub mod process;
#[cfg(not(target_family = "wasm"))]
pub mod read_only_tree;
#[expect(missing_docs, reason = "each call is documented once, where it is made public")]
mod sys;
pub mod types;

/// The worker of the restore page, which runs tercet as WebAssembly.
#[cfg(target_family = "wasm")]
pub mod host {
    /// Fills a buffer from a file that the user has chosen. The count is short only at its end.
    pub use crate::sys::read_chosen;

    /// Reads a range of a chosen file with one call to the browser, for the reads that follow.
    pub use crate::sys::prefetch_chosen;

    /// The JSON of the request that is being served, and the bytes that came with it.
    pub use crate::sys::request;

    /// Answers that request with JSON and bytes.
    pub use crate::sys::reply;

    /// Makes a function the one that the worker calls for each request.
    pub use crate::serve_with;
}

/// Which file system and which disks hold a path, and how much room there is.
#[cfg(not(target_family = "wasm"))]
pub mod disk {
    use std::io;
    use std::path::Path;
    use std::process::Stdio;
    use std::time::{Duration, Instant};

    use crate::path;
    use crate::sys;
    use crate::types::FileSystem;

    /// The file system that holds `path`, which must exist.
    pub fn file_system(path: &Path) -> io::Result<FileSystem> {
        sys::file_system(&path::canonicalize(path)?)
    }

    /// Whether `path` is the top folder of a mounted file system.
    pub fn is_mount_point(path: &Path) -> io::Result<bool> {
        let path = path::canonicalize(path)?;
        Ok(sys::file_system(&path)?.mount_point == path)
    }

    /// Where FUSE and network file systems are mounted. Finding that out asks none of them. Only
    /// Linux tells.
    pub use sys::served_mount_points;

    /// Whether opening the folder `path` succeeds or fails within `patience`. Another process makes
    /// the attempt, since one that waits for a FUSE server cannot even be killed.
    pub fn answers_within(path: &Path, patience: Duration) -> bool {
        let mut probe = sys::shell_command(r#"test -d "$0" && true < "$0""#.as_ref());
        probe.arg(path).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        let (Ok(mut child), started) = (probe.spawn(), Instant::now()) else { return true };
        while started.elapsed() < patience {
            match child.try_wait() {
                Ok(None) => std::thread::sleep(Duration::from_millis(1) + started.elapsed() / 20),
                // Ctrl-C ends it too, and that is no answer.
                ended => return !matches!(ended, Ok(Some(status)) if status.code().is_none()),
            }
        }
        let _ = child.kill();
        false
    }

    /// The size of the file system that holds `path`.
    pub use sys::space;

    /// The system's names for the whole disks under `path`, sorted: `sda`, `disk2`, `PhysicalDrive1`.
    ///
    /// Two partitions of one disk give the same name, and RAID or LVM may give several. On
    /// Linux, a container file gives the disks that hold it. The list is empty where the system does
    /// not tell, as for a network share.
    pub fn physical_disks(path: &Path) -> Vec<String> {
        let path = path::canonicalize(path);
        let mut disks = path.map(|path| sys::physical_disks(&path)).unwrap_or_default();
        disks.sort_unstable();
        disks.dedup();
        disks
    }
}

/// Exclusive locks on files, which the system releases when their holder dies.
#[cfg(not(target_family = "wasm"))]
pub mod lock {
    /// Opens or creates a file to lock, without following a link.
    pub use crate::sys::open_lock as open;

    /// Tries to lock a file from `open`, without waiting.
    pub use crate::sys::try_lock;

    /// Releases the lock, even if a child process still has a copy of the handle.
    pub use crate::sys::unlock;
}

/// Shows a read-only tree as a file system. Linux only, through FUSE.
#[cfg(not(target_family = "wasm"))]
pub mod mount {
    use std::io;
    use std::path::Path;
    use std::sync::Arc;

    use crate::read_only_tree::{MountWatcher, ReadOnlyTree};

    /// Whether [`serve`] can work: on Linux, with the `mount` feature.
    pub const IS_SUPPORTED: bool = cfg!(all(target_os = "linux", feature = "mount"));

    /// Mounts `tree`, `nosuid`, `nodev` and for this user alone, and returns once it is unmounted.
    /// Modes are shown and not enforced. `source` is its name in the mount table.
    pub fn serve(
        tree: Arc<dyn ReadOnlyTree>,
        source: &str,
        mount_point: &Path,
        watcher: &mut dyn MountWatcher,
    ) -> io::Result<()> {
        #[cfg(all(target_os = "linux", feature = "mount"))]
        return crate::sys::fuse::serve(tree, source, mount_point, watcher);
        #[cfg(not(all(target_os = "linux", feature = "mount")))]
        {
            let _ = (tree, source, mount_point, watcher);
            Err(io::ErrorKind::Unsupported.into())
        }
    }
}

/// The standard streams as plain files, and the user's terminal.
#[cfg(not(target_family = "wasm"))]
pub mod stdio {
    use std::fs::File;
    use std::io;

    use crate::sys;

    /// Standard input, binary and unbuffered. On Linux a pipe is made larger.
    pub fn raw_stdin() -> io::Result<File> {
        sys::duplicate(io::stdin())
    }

    /// Standard output, binary and unbuffered. On Linux a pipe is made larger.
    /// Fails if the process was started without one, where [`io::stdout`] would discard all in silence.
    pub fn raw_stdout() -> io::Result<File> {
        if !sys::has_stdout() {
            return Err(io::Error::other("it is closed"));
        }
        sys::duplicate(io::stdout())
    }

    /// Whether `path` leads to the pipe or device that is standard input, as `/dev/stdin` does.
    pub use sys::is_stdin;

    /// Opens the user's terminal to read answers, even if standard input is redirected. Fails if the
    /// process has no terminal.
    pub use sys::open_terminal;

    /// Reads a pipe or terminal, and fails with [`io::ErrorKind::Interrupted`] after each 100 ms without
    /// input, so that the caller can notice a request to stop.
    pub use sys::InterruptibleReader;
}

/// Makes what was written survive a power cut.
#[cfg(not(target_family = "wasm"))]
pub mod sync {
    use std::fs::File;
    use std::io;

    use crate::dir::Dir;
    use crate::sys;

    /// Makes a file's contents durable, the drive's own cache included (`F_FULLFSYNC` on macOS).
    pub use sys::sync_file;

    /// Like [`sync_file`], for a file that is closed. Succeeds where it may not be opened for that.
    pub use sys::sync_file_at;

    /// Makes the creations, renames and removals in the folder at `path` durable. Succeeds where a
    /// folder cannot be synced: such file systems order these changes themselves.
    pub use sys::sync_dir;

    /// Makes everything that is written under a folder durable, in the cheapest way that the system
    /// has: one `syncfs` where Linux makes that reliable, and a flush of each file elsewhere.
    #[derive(Debug)]
    pub struct TreeSync(sys::TreeSync);

    impl TreeSync {
        /// Call this before writing: Linux reports only the write errors that come after it.
        pub fn begin(root: &Dir) -> io::Result<Self> {
            sys::TreeSync::begin(&root.0).map(Self)
        }

        /// Call this for each file, after its last write and before it is closed.
        pub fn add_file(&self, file: &File) -> io::Result<()> {
            self.0.add_file(file)
        }

        /// Call this before writing in a folder that was there already: it may be a mount point.
        pub fn add_existing_dir(&self, dir: &Dir) -> io::Result<()> {
            self.0.add_existing_dir(&dir.0)
        }

        /// Waits until all so far is on the medium, and reports failed writes. It may be called again.
        pub fn flush(&self) -> io::Result<()> {
            self.0.flush()
        }
    }
}
