//! Passes sets between the native binary, the Windows binary under Wine and the aarch64 binary
//! under qemu-user. `.ci/cross exchange` builds those, and runs this.

#![cfg(target_os = "linux")]

mod console;
mod exchange;
#[allow(dead_code, unused_imports)]
#[path = "../cli/support/mod.rs"]
mod support;
mod system;
mod vector_paths;
mod wine;
