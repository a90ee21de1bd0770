//! The error numbers that `io::ErrorKind` does not tell apart.

use rustix::io::Errno;

use crate::types::Cause;

pub fn cause(code: i32) -> Option<Cause> {
    Some(match Errno::from_raw_os_error(code) {
        errno if is_unsupported(errno) => Cause::Unsupported,
        Errno::PERM => Cause::NotPermitted,
        Errno::LOOP => Cause::NotDirectory,
        Errno::ILSEQ => Cause::InvalidName,
        Errno::IO => Cause::Device,
        Errno::NODEV | Errno::HOSTDOWN => Cause::Disconnected,
        Errno::MFILE | Errno::NFILE => Cause::TooManyOpenFiles,
        _ => return None,
    })
}

/// Whether a file system answered that it lacks the call.
pub fn is_unsupported(errno: Errno) -> bool {
    [Errno::INVAL, Errno::NOSYS, Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOTTY].contains(&errno)
}
