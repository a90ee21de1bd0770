//! Answers the kernel's FUSE requests from a read-only tree.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fuser::{
    AccessFlags, Config, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation,
    INodeNo, InitFlags, KernelConfig, LockOwner, MountOption, OpenFlags, ReplyAttr, ReplyData,
    ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs,
    ReplyXattr, Request, Session,
};

use crate::read_only_tree::{MountWatcher, ReadOnlyTree};
use crate::types::{DeviceNumber, FileKind, NO_OWNER, Timestamp};

/// Nothing changes, so the kernel may keep what it has learned.
const TIME_TO_LIVE: Duration = Duration::from_secs(365 * 24 * 3600);
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// A read that waits for a slow medium must not hold up the other requests.
const THREADS: usize = 4;
const BLOCK_LEN: u32 = 4096;
/// The size of read that programs are told to prefer.
const PREFERRED_READ_LEN: u32 = 128 << 10;

pub fn serve(
    tree: Arc<dyn ReadOnlyTree>,
    source: &str,
    mount_point: &Path,
    watcher: &mut dyn MountWatcher,
) -> io::Result<()> {
    let mut config = Config::default();
    config.mount_options = vec![
        MountOption::RO,
        MountOption::NoSuid,
        MountOption::NoDev,
        MountOption::FSName(source.into()),
        MountOption::Subtype("tercet".into()),
    ];
    config.n_threads = Some(THREADS);
    let mut session = Session::new(Server { tree, can_skip_open: false }, mount_point, &config)?;
    let mut unmounter = session.unmount_callable();
    let server = std::thread::Builder::new().spawn(move || session.run())?;
    watcher.mounted();
    while !server.is_finished() {
        if watcher.should_stop() {
            // The server is not waited for: it would run until the last open file is closed.
            return unmounter.unmount();
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    server.join().unwrap_or_else(|_| Err(io::Error::other("the server stopped")))
}

struct Server {
    tree: Arc<dyn ReadOnlyTree>,
    /// Whether the kernel can open files without asking, which saves two requests for each.
    can_skip_open: bool,
}

/// The kernel sends only numbers that it was given, and its root is 1.
fn node(inode: INodeNo) -> u32 {
    (inode.0 - 1) as u32
}

fn system_time(Timestamp { seconds, nanos }: Timestamp) -> SystemTime {
    let (epoch, whole) = (SystemTime::UNIX_EPOCH, Duration::from_secs(seconds.unsigned_abs()));
    let time = if seconds < 0 { epoch.checked_sub(whole) } else { epoch.checked_add(whole) };
    time.and_then(|time| time.checked_add(Duration::from_nanos(nanos.into()))).unwrap_or(epoch)
}

/// The kernel's 32-bit form: the minor number's low byte, 12 bits of major, the rest of the minor.
fn encode_device(DeviceNumber { major, minor }: DeviceNumber) -> u32 {
    (minor & 0xff) | (major & 0xfff) << 8 | (minor & !0xff) << 12
}

fn reply_with_bytes(bytes: &[u8], room: u32, reply: ReplyXattr) {
    match room as usize {
        0 => reply.size(bytes.len() as u32),
        room if room < bytes.len() => reply.error(Errno::ERANGE),
        _ => reply.data(bytes),
    }
}

impl Server {
    fn attributes(&self, node: u32, request: &Request) -> FileAttr {
        let stat = self.tree.stat(node);
        let (kind, rdev) = match stat.kind {
            FileKind::File => (FileType::RegularFile, 0),
            FileKind::Directory => (FileType::Directory, 0),
            FileKind::Symlink => (FileType::Symlink, 0),
            FileKind::Fifo => (FileType::NamedPipe, 0),
            FileKind::CharDevice(device) => (FileType::CharDevice, encode_device(device)),
            FileKind::BlockDevice(device) => (FileType::BlockDevice, encode_device(device)),
            FileKind::Socket => (FileType::Socket, 0),
        };
        let modified = system_time(stat.modified);
        FileAttr {
            ino: INodeNo(u64::from(node) + 1),
            size: stat.len,
            blocks: stat.allocated.div_ceil(512),
            atime: modified,
            mtime: modified,
            ctime: modified,
            crtime: modified,
            kind,
            perm: stat.mode as u16,
            nlink: stat.links.try_into().unwrap_or(u32::MAX),
            uid: if stat.uid == NO_OWNER { request.uid().unwrap_or(0) } else { stat.uid },
            gid: if stat.gid == NO_OWNER { request.gid().unwrap_or(0) } else { stat.gid },
            rdev,
            blksize: PREFERRED_READ_LEN,
            flags: 0,
        }
    }

    /// Calls `add` with each entry from `offset` on and the offset after it, until it is full.
    fn list(
        &self,
        request: &Request,
        folder: u32,
        offset: u64,
        mut add: impl FnMut(&OsStr, &FileAttr, u64) -> bool,
    ) {
        for index in offset.. {
            let entry = match index {
                0 => Some((&b"."[..], folder)),
                1 => Some((&b".."[..], self.tree.parent(folder))),
                _ => self.tree.child(folder, (index - 2) as usize),
            };
            let Some((name, node)) = entry else { break };
            let is_full = add(OsStr::from_bytes(name), &self.attributes(node, request), index + 1);
            if is_full {
                break;
            }
        }
    }
}

impl Filesystem for Server {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        self.can_skip_open = config.capabilities().contains(InitFlags::FUSE_NO_OPEN_SUPPORT);
        let wanted = InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_CACHE_SYMLINKS;
        // These only make it faster.
        let _ = config.add_capabilities(wanted & config.capabilities());
        Ok(())
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.tree.lookup(node(parent), name.as_bytes()) {
            Some(node) => {
                reply.entry(&TIME_TO_LIVE, &self.attributes(node, request), Generation(0))
            }
            None => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, request: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&TIME_TO_LIVE, &self.attributes(node(inode), request));
    }

    /// Modes do not limit reading, but the kernel runs only a file with an execute bit.
    fn access(&self, _: &Request, inode: INodeNo, wanted: AccessFlags, reply: ReplyEmpty) {
        let stat = self.tree.stat(node(inode));
        let can_execute = stat.kind == FileKind::Directory || stat.mode & 0o111 != 0;
        if wanted.contains(AccessFlags::X_OK) && !can_execute {
            reply.error(Errno::EACCES);
        } else {
            reply.ok();
        }
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        reply.data(self.tree.link_target(node(inode)));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        if self.can_skip_open {
            reply.error(Errno::ENOSYS);
        } else {
            reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE);
        }
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let mut reply = Some(reply);
        let mut deliver =
            |bytes: &[u8]| reply.take().into_iter().for_each(|reply| reply.data(bytes));
        // The kernel would take a short answer for the end of the file, so it gets all or an error.
        let _ =
            self.tree.read(node(inode), offset..offset.saturating_add(len.into()), &mut deliver);
        reply.into_iter().for_each(|unanswered| unanswered.error(Errno::EIO));
    }

    fn readdir(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        self.list(request, node(inode), offset, |name, found, next| {
            reply.add(found.ino, next, found.kind, name)
        });
        reply.ok();
    }

    fn readdirplus(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        self.list(request, node(inode), offset, |name, found, next| {
            reply.add(found.ino, next, name, &TIME_TO_LIVE, found, Generation(0))
        });
        reply.ok();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let blocks = self.tree.data_len().div_ceil(BLOCK_LEN.into());
        reply.statfs(blocks, 0, 0, self.tree.node_count(), 0, BLOCK_LEN, 255, BLOCK_LEN);
    }

    fn getxattr(&self, _: &Request, inode: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        match self.tree.xattrs(node(inode)).iter().find(|xattr| xattr.name == name.as_bytes()) {
            Some(xattr) => reply_with_bytes(&xattr.value, room, reply),
            None => reply.error(Errno::ENODATA),
        }
    }

    fn listxattr(&self, _: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let xattrs = self.tree.xattrs(node(inode)).iter();
        let names: Vec<u8> =
            xattrs.flat_map(|xattr| xattr.name.iter().copied().chain([0])).collect();
        reply_with_bytes(&names, room, reply);
    }

    fn lseek(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let len = self.tree.stat(node(inode)).len;
        let Some(offset) = u64::try_from(offset).ok().filter(|offset| *offset < len) else {
            return reply.error(Errno::ENXIO);
        };
        match (whence, self.tree.next_data(node(inode), offset)) {
            (libc::SEEK_DATA, Some(data)) => reply.offset(data.start as i64),
            (libc::SEEK_DATA, None) => reply.error(Errno::ENXIO),
            (libc::SEEK_HOLE, Some(data)) if data.start == offset => reply.offset(data.end as i64),
            (libc::SEEK_HOLE, _) => reply.offset(offset as i64),
            _ => reply.error(Errno::EINVAL),
        }
    }
}
