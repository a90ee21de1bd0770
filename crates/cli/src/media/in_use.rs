//! This run's `--one-by-one` options, for hints, which are worded far from the parsed arguments.

use std::ffi::OsString;
use std::sync::OnceLock;

static OPTIONS: OnceLock<Vec<OsString>> = OnceLock::new();

pub fn remember(change_command: Option<&OsString>) {
    let command =
        change_command.into_iter().flat_map(|line| ["--change-command".into(), line.clone()]);
    OPTIONS.get_or_init(|| ["--one-by-one".into()].into_iter().chain(command).collect());
}

/// `None` in a run without `--one-by-one`.
pub fn options_in_use() -> Option<&'static [OsString]> {
    OPTIONS.get().map(Vec::as_slice)
}
