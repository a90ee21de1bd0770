//! The same expectations on every system.

mod dirs;
mod files;
mod names;
mod processes;
mod support;
#[cfg(windows)]
mod windows;
