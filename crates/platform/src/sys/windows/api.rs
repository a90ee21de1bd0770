//! Helpers for calling the Windows API, and the error codes that `io::ErrorKind` does not tell apart.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::windows::ffi::{OsStrExt, OsStringExt};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::ptr::null_mut;

use windows_sys::Win32::Foundation::*;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_BACKUP_SEMANTICS, FILE_FLAG_OPEN_REPARSE_POINT,
};
use windows_sys::Win32::System::IO::DeviceIoControl;

use crate::types::Cause;

/// Opens a file or folder, following links.
pub fn open(path: &Path, access: u32) -> io::Result<File> {
    File::options().access_mode(access).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)
}

/// Opens a file, a folder or a link itself.
pub fn open_no_follow(path: &Path, access: u32) -> io::Result<File> {
    let flags = FILE_FLAG_BACKUP_SEMANTICS | FILE_FLAG_OPEN_REPARSE_POINT;
    File::options().access_mode(access).custom_flags(flags).open(path)
}

/// Turns the `BOOL` that a call has just returned into its error.
pub fn check(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub fn has_code(error: &io::Error, code: u32) -> bool {
    error.raw_os_error() == Some(code as i32)
}

/// UTF-16 with a zero at the end.
pub fn to_wide(text: impl AsRef<OsStr>) -> Vec<u16> {
    text.as_ref().encode_wide().chain([0]).collect()
}

/// The text up to the first zero.
pub fn from_wide(buffer: &[u16]) -> OsString {
    OsString::from_wide(buffer.split(|unit| *unit == 0).next().unwrap_or_default())
}

/// Sends a control code whose input and output hold no pointers. Returns the length of the output
/// in bytes. The buffers are of `i64` for its alignment.
pub fn control(file: &File, code: u32, input: &[i64], output: &mut [i64]) -> io::Result<usize> {
    let (input_len, output_len) = (size_of_val(input) as u32, size_of_val(output) as u32);
    let input = if input.is_empty() { std::ptr::null() } else { input.as_ptr().cast() };
    let output = if output.is_empty() { null_mut() } else { output.as_mut_ptr().cast() };
    let mut len = 0;
    // SAFETY: each buffer is as long as is stated. The handle is open and not overlapped, so the
    // call is done with them when it returns.
    check(unsafe {
        let handle = file.as_raw_handle();
        DeviceIoControl(handle, code, input, input_len, output, output_len, &mut len, null_mut())
    })?;
    Ok(len as usize)
}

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
