//! Plain values that describe files, file systems and failures.

use std::path::PathBuf;
use std::time::Duration;

use tercet_text::NameRules;

/// The user or group ID of a file on a system without such IDs. Setting it changes nothing.
pub const NO_OWNER: u32 = u32::MAX;

/// How long an interruptible reader waits for input.
pub(crate) const INPUT_PATIENCE: Duration = Duration::from_millis(100);

/// The longest file on FAT32.
pub(crate) const FAT_MAX_FILE_LEN: u64 = u32::MAX as u64;

/// What a file system says about one entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stat {
    /// The type of entry.
    pub kind: FileKind,
    /// Equal for all names of one file.
    pub id: FileId,
    /// The length in bytes.
    pub len: u64,
    /// The bytes that it takes on disk. Less than `len` suggests holes.
    pub allocated: u64,
    /// The number of hard links.
    pub links: u64,
    /// Permission, set-ID and sticky bits. Windows derives them from the read-only attribute.
    pub mode: u32,
    /// The owner, or [`NO_OWNER`].
    pub uid: u32,
    /// The group, or [`NO_OWNER`].
    pub gid: u32,
    /// When the contents last changed.
    pub modified: Timestamp,
    /// When the contents or the metadata last changed.
    pub changed: Timestamp,
    /// Whether it has a length and no data here, like a file that iCloud or OneDrive has not
    /// fetched. Reading such a file moves `changed`.
    pub is_placeholder: bool,
}

/// The type of an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// A regular file.
    File,
    /// A folder.
    Directory,
    /// A symbolic link, or a junction on Windows.
    Symlink,
    /// A pipe.
    Fifo,
    /// A character device.
    CharDevice(DeviceNumber),
    /// A block device.
    BlockDevice(DeviceNumber),
    /// A socket, or a type that is not known.
    Socket,
}

/// The device that a device node stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DeviceNumber {
    /// The driver.
    pub major: u32,
    /// The unit.
    pub minor: u32,
}

/// Identifies a file while it exists and its file system stays mounted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileId {
    /// The file system: `st_dev`, or the volume's serial number on Windows.
    pub device: u64,
    /// The file within it.
    pub inode: u128,
}

/// A time, counted from 1970 in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    /// Whole seconds, rounded down.
    pub seconds: i64,
    /// Less than a billion.
    pub nanos: u32,
}

/// An extended attribute. On Linux these include ACLs and capabilities.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Xattr {
    /// The full name, such as `user.comment`.
    pub name: Vec<u8>,
    /// Any bytes.
    pub value: Vec<u8>,
}

/// The mounted file system that holds a path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileSystem {
    /// As in [`FileId::device`].
    pub device: u64,
    /// Where it is mounted.
    pub mount_point: PathBuf,
    /// Whether it holds the operating system or its mount points. A folder under `/mnt` that lies
    /// on it suggests a drive that is not mounted.
    pub is_root: bool,
    /// The longest file that it takes, where that is a limit in practice (FAT32).
    pub max_file_len: Option<u64>,
}

/// The size of a file system, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Space {
    /// What an ordinary user can still write.
    pub available: u64,
    /// Used and free together.
    pub total: u64,
}

/// Where reads come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Caching {
    /// The system's cache, where it has the bytes.
    #[default]
    Cached,
    /// The medium. Caches in a drive, in a server and in ZFS are out of reach.
    Uncached,
}

/// The outcome of trying to lock a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockAttempt {
    /// The lock is held until it is released, the file is closed or the process ends.
    Taken,
    /// Someone else holds it.
    Busy,
    /// The file system has no locks.
    Unsupported,
}

/// Why a call failed, in terms that hold on every system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// Nothing has that name.
    NotFound,
    /// The name is taken.
    Exists,
    /// A folder stands where a file was expected.
    IsDirectory,
    /// A file or a symbolic link stands where a folder was expected, or a link was not followed.
    NotDirectory,
    /// The folder has entries.
    NotEmpty,
    /// The file's permissions refuse it (`EACCES`).
    AccessDenied,
    /// It takes a privilege (`EPERM`). FAT also answers so when asked for a link.
    NotPermitted,
    /// The system or file system has no such call, or does not take these arguments.
    Unsupported,
    /// The file has too many hard links, or the link would cross file systems.
    CannotLink,
    /// The name is too long, or has characters that the file system refuses.
    InvalidName,
    /// No space or quota is left.
    Full,
    /// The file would be longer than the file system or a limit allows.
    FileTooLarge,
    /// The medium is read-only.
    ReadOnly,
    /// The medium reported an I/O error.
    Device,
    /// The drive or server is gone, or does not answer.
    Disconnected,
    /// The file takes only sequential access.
    NotSeekable,
    /// The process or the system has too many files open.
    TooManyOpenFiles,
    /// Another program is using it.
    Busy,
    /// Anything else.
    Other,
}

/// What a file system can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FsCapabilities {
    /// The names that it takes.
    pub names: NameRules,
    /// Whether names that differ only in case are one name. Always true on Windows.
    pub ignores_case: bool,
    /// Whether composed and decomposed spellings, as of `é`, are one name. So it is on macOS.
    pub ignores_normalization: bool,
    /// Whether it keeps modes and owners. False on exFAT and on Windows.
    pub has_modes: bool,
    /// Whether a file must be written from start to end, with no gap and no change of length, as
    /// on `rclone mount`.
    pub sequential_writes_only: bool,
}
