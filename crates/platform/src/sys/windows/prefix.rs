//! Adds and removes the verbatim prefix, `\\?\`. With it a path may be over 260 characters long,
//! and Windows takes each name as it is.

use std::ffi::OsString;
use std::io;
use std::path::{Component, Path, PathBuf, Prefix};

use tercet_text::NameRules;

/// The absolute path with the prefix.
pub fn verbatim(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let root = match prefix_of(&path) {
        Some(Prefix::Disk(letter)) => format!(r"\\?\{}:\", char::from(letter)).into(),
        Some(Prefix::UNC(server, share)) => share_root(r"\\?\UNC\", server, share),
        _ => return Ok(path),
    };
    Ok(with_root(root, &path))
}

/// The path without the prefix, unless one of its names needs it.
pub fn plain(path: PathBuf) -> PathBuf {
    let needs_prefix = |part: Component<'_>| matches!(part, Component::Normal(name) if !NameRules::WINDOWS.allows(name.as_encoded_bytes()));
    let root = match prefix_of(&path) {
        _ if path.components().any(needs_prefix) => return path,
        Some(Prefix::VerbatimDisk(letter)) => format!(r"{}:\", char::from(letter)).into(),
        Some(Prefix::VerbatimUNC(server, share)) => share_root(r"\\", server, share),
        _ => return path,
    };
    with_root(root, &path)
}

fn prefix_of(path: &Path) -> Option<Prefix<'_>> {
    match path.components().next()? {
        Component::Prefix(prefix) => Some(prefix.kind()),
        _ => None,
    }
}

fn share_root(start: &str, server: &std::ffi::OsStr, share: &std::ffi::OsStr) -> OsString {
    [start.as_ref(), server, r"\".as_ref(), share, r"\".as_ref()].into_iter().collect()
}

fn with_root(root: OsString, path: &Path) -> PathBuf {
    let mut rooted = PathBuf::from(root);
    rooted.extend(path.components().filter(|part| matches!(part, Component::Normal(_))));
    rooted
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drives_and_shares_gain_and_lose_the_prefix() {
        for (short, long) in [
            (r"E:\", r"\\?\E:\"),
            (r"E:\sets\a", r"\\?\E:\sets\a"),
            (r"\\server\share\", r"\\?\UNC\server\share\"),
            (r"\\server\share\a", r"\\?\UNC\server\share\a"),
        ] {
            assert_eq!(verbatim(Path::new(short)).unwrap().as_os_str(), long);
            assert_eq!(plain(long.into()).as_os_str(), short);
        }
        assert_eq!(verbatim(Path::new("E:/a/../b")).unwrap().as_os_str(), r"\\?\E:\b");
        assert_eq!(plain(r"\\?\E:\dot.".into()).as_os_str(), r"\\?\E:\dot.");
    }
}
