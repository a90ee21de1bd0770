//! The error codes that `io::ErrorKind` does not tell apart.

use std::io;

use windows_sys::Win32::Foundation::*;

use crate::types::Cause;

pub fn cause(code: i32) -> Option<Cause> {
    Some(match code as u32 {
        ERROR_INVALID_FUNCTION
        | ERROR_INVALID_PARAMETER
        | ERROR_NOT_SUPPORTED
        | ERROR_CALL_NOT_IMPLEMENTED => Cause::Unsupported,
        ERROR_PRIVILEGE_NOT_HELD => Cause::NotPermitted,
        ERROR_SHARING_VIOLATION | ERROR_LOCK_VIOLATION | ERROR_USER_MAPPED_FILE => Cause::Busy,
        ERROR_CRC
        | ERROR_SECTOR_NOT_FOUND
        | ERROR_READ_FAULT
        | ERROR_WRITE_FAULT
        | ERROR_IO_DEVICE
        | ERROR_DEVICE_HARDWARE_ERROR
        | ERROR_DISK_CORRUPT => Cause::Device,
        ERROR_NOT_READY
        | ERROR_DEV_NOT_EXIST
        | ERROR_NO_SUCH_DEVICE
        | ERROR_DEVICE_NOT_CONNECTED
        | ERROR_FILE_INVALID
        | ERROR_NETNAME_DELETED
        | ERROR_UNEXP_NET_ERR => Cause::Disconnected,
        ERROR_TOO_MANY_OPEN_FILES => Cause::TooManyOpenFiles,
        _ => return None,
    })
}

/// The error for something that Windows does not have.
pub fn lacks(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, format!("Windows has no {what}"))
}
