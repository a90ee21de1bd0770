//! One implementation for each system, with the same modules and signatures.

#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
compile_error!("tercet runs on Linux, macOS and Windows");

#[cfg(all(target_os = "linux", feature = "mount"))]
pub mod fuse;
#[cfg(unix)]
mod unix;
// Each call into the Windows API is unsafe.
#[cfg(windows)]
#[expect(unsafe_code)]
mod windows;

#[cfg(unix)]
pub use unix::{dir, disk, error, file, lock, metadata, path, process, stdio, sync};
#[cfg(windows)]
pub use windows::{dir, disk, error, file, lock, metadata, path, process, stdio, sync};
