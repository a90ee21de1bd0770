//! One implementation for each system, with the same names and signatures.

#[cfg(not(any(target_os = "linux", target_os = "macos", windows, target_family = "wasm")))]
compile_error!("tercet runs on Linux, macOS and Windows");

#[cfg(all(target_os = "linux", feature = "mount"))]
pub mod fuse;

#[cfg(unix)]
mod unix {
    mod bus_error;
    mod convert;
    mod dir;
    mod file;
    #[cfg(target_os = "linux")]
    mod linux_disks;
    #[cfg(any(target_os = "macos", test))]
    mod macos_source;
    #[cfg_attr(target_os = "linux", path = "linux.rs")]
    #[cfg_attr(target_os = "macos", path = "macos.rs")]
    mod os;
    mod process;

    pub use bus_error::catch_bus_errors;
    pub use convert::cause;
    pub use os::{
        honours_reservations, may_refuse_seeks, physical_disks, process_id_scope, reserve,
        served_mount_points, space, start_read_ahead, start_write_back,
    };
    pub use {dir::*, file::*, process::*};
}

// Each call into the Windows API is unsafe.
#[cfg(windows)]
#[expect(unsafe_code)]
mod windows {
    mod api;
    mod dir;
    mod file;
    mod path;
    mod process;

    pub use api::cause;
    pub use {dir::*, file::*, path::*, process::*};
}

// Each call into the worker is unsafe.
#[cfg(target_family = "wasm")]
#[expect(unsafe_code)]
mod web;

#[cfg(unix)]
pub use unix::*;
#[cfg(target_family = "wasm")]
pub use web::*;
#[cfg(windows)]
pub use windows::*;
