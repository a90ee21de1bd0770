//! Catches `-o /mnt/usb*`: the shell gives `-o` the first drive, and makes inputs of the others.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use tercet_platform::disk::is_mount_point;

use crate::commands::pack::command_text::{to_command, words};
use crate::words::shown;

/// A warning with the corrected command, if some of `inputs` were probably meant as places.
pub fn warning(inputs: &[PathBuf], places: &[OsString]) -> Option<String> {
    let words = words();
    let suspects = suspects(&words, inputs, places);
    let names: Vec<String> = suspects.iter().map(|index| shown(&words[*index])).collect();
    let what = match names.len() {
        0 => return None,
        1 => "is packed as an input, and gets no piece",
        _ => "are packed as inputs, and get no piece",
    };
    let mut corrected = words;
    suspects.iter().rev().for_each(|index| corrected.insert(*index, "-o".into()));
    Some(format!(
        "{} {what}: each -o takes only one place\nhint: you probably meant: {}",
        names.join(", "),
        to_command(&corrected)
    ))
}

/// The indices of the words that directly follow a place, are inputs, and look like places.
fn suspects(words: &[OsString], inputs: &[PathBuf], places: &[OsString]) -> Vec<usize> {
    let is_input = |word: &OsString| inputs.iter().any(|input| input.as_os_str() == word);
    let mut suspects = Vec::new();
    for (index, word) in words.iter().enumerate().skip(1) {
        let is_value = |place: &&OsString| {
            *place == word && matches!(words[index - 1].to_str(), Some("-o" | "--output"))
        };
        let Some(place) = places.iter().find(is_value) else { continue };
        let following: Vec<usize> =
            (index + 1..words.len()).take_while(|next| is_input(&words[*next])).collect();
        // With inputs before -o, more of them after it are rarely intended.
        let has_earlier_input =
            inputs.first().is_some_and(|first| words[..index].contains(&first.into()));
        let is_like_place = |next: &&usize| {
            let path = Path::new(&words[**next]);
            let is_folder_or_url = path.is_dir() || words[**next].to_string_lossy().contains("://");
            is_folder_or_url && (has_earlier_input || resembles(path, Path::new(place)))
        };
        suspects.extend(following.iter().take_while(is_like_place));
    }
    // Something must be left to pack.
    if suspects.len() < inputs.len() { suspects } else { Vec::new() }
}

/// Whether one wildcard is likely to have given both: they differ only in digits, or are drives
/// mounted side by side.
fn resembles(path: &Path, place: &Path) -> bool {
    let without_digits =
        |text: &OsStr| text.to_string_lossy().replace(|c: char| c.is_ascii_digit(), "");
    let is_drive = |path| is_mount_point(path).unwrap_or(false);
    without_digits(path.as_ref()) == without_digits(place.as_ref())
        || (path.parent() == place.parent() && is_drive(path) && is_drive(place))
}
