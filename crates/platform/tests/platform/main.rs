//! The same expectations on every system.

mod dirs;
mod files;

mod processes;
mod support;
#[cfg(windows)]
mod windows;
