//! Expands `*` and `?`. `FindFirstFile` is not used, as it also matches short names, so that
//! `*.htm` finds `index.html`.

use std::ffi::OsStr;
use std::fs;
use std::path::{Component, Path, PathBuf};

use tercet_text::is_system_entry;

pub fn expand(argument: &Path) -> Vec<PathBuf> {
    if !argument.components().any(|part| pattern_in(part).is_some()) {
        return vec![argument.into()];
    }
    let mut paths = vec![PathBuf::new()];
    for part in argument.components() {
        paths = match pattern_in(part) {
            Some(pattern) => paths.iter().flat_map(|folder| matches_in(folder, pattern)).collect(),
            None => paths.iter().map(|path| path.join(part)).collect(),
        };
    }
    paths.retain(|path| path.symlink_metadata().is_ok());
    paths.sort();
    if paths.is_empty() { vec![argument.into()] } else { paths }
}

fn pattern_in(part: Component<'_>) -> Option<&OsStr> {
    let Component::Normal(name) = part else { return None };
    name.as_encoded_bytes().iter().any(|byte| matches!(byte, b'*' | b'?')).then_some(name)
}

fn matches_in(folder: &Path, pattern: &OsStr) -> Vec<PathBuf> {
    // By long custom, `*.*` also means the names without a dot.
    let pattern = lower_case(if pattern == "*.*" { "*".as_ref() } else { pattern });
    let listed = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    let names = fs::read_dir(listed).into_iter().flatten().flatten().map(|entry| entry.file_name());
    // `E:\*` means the user's files, and not `System Volume Information`, which cannot be read.
    let is_drive_root = std::path::absolute(listed).is_ok_and(|path| path.parent().is_none());
    names
        .filter(|name| !(is_drive_root && is_system_entry(name.as_encoded_bytes())))
        .filter(|name| is_match(&pattern, &lower_case(name)))
        .map(|name| folder.join(name))
        .collect()
}

fn lower_case(name: &OsStr) -> Vec<char> {
    name.to_string_lossy().chars().map(|c| c.to_lowercase().next().unwrap_or(c)).collect()
}

fn is_match(pattern: &[char], name: &[char]) -> bool {
    // `matched[len]`: whether the pattern so far matches the first `len` characters.
    let mut matched = vec![false; name.len() + 1];
    matched[0] = true;
    for &wanted in pattern {
        if wanted == '*' {
            let shortest = matched.iter().position(|is_match| *is_match).unwrap_or(matched.len());
            matched[shortest..].fill(true);
        } else {
            for (index, &found) in name.iter().enumerate().rev() {
                matched[index + 1] = matched[index] && (wanted == '?' || wanted == found);
            }
            matched[0] = false;
        }
    }
    matched[name.len()]
}
