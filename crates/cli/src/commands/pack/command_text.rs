//! This run's command line with a mistake corrected, for a hint.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use tercet_archive::{is_descriptor_path, shell_quote};

/// Hints are worded where an error is printed, far from the parsed arguments.
pub static ONLY_INPUT: OnceLock<PathBuf> = OnceLock::new();

/// The arguments, without the program's name.
pub fn words() -> Vec<OsString> {
    std::env::args_os().skip(1).collect()
}

pub fn to_command(words: &[OsString]) -> String {
    words.iter().fold("tercet".to_owned(), |line, word| format!("{line} {}", shell_quote(word)))
}

/// The command with standard input in place of the input `path`, if that is its only input.
pub fn reading_stream_from(path: &Path) -> Option<String> {
    let only_input =
        ONLY_INPUT.get().filter(|input| *input == path && !is_descriptor_path(path))?;
    let mut words = words();
    let verb = words.iter().position(|word| word == "pack" || word == "create")?;
    *words[verb + 1..].iter_mut().find(|word| *word == only_input.as_os_str())? = "-".into();
    if !words.iter().any(|word| word.as_encoded_bytes().starts_with(b"--name")) {
        let mut name = OsString::from("--name=");
        name.push(path.file_name()?);
        words.insert(verb + 1, name);
    }
    Some(format!("{} < {}", to_command(&words), shell_quote(path.as_ref())))
}
