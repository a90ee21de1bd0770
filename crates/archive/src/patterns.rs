//! The globs of `--exclude` and `--only`. `*` stays within a name, and `**` crosses folders.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use crate::error::{Error, Result};
use crate::text::show;

/// Each pattern is tried as a glob and as plain text, so that `a[1].txt` finds that very name.
const GLOBS_PER_PATTERN: usize = 2;

pub(crate) struct Patterns(GlobSet);

impl Patterns {
    /// Patterns that match the end of a path. One that starts with `/` or `./` never does.
    pub fn for_ends(patterns: &[String]) -> Result<Self> {
        Self::compile(patterns, |pattern| ("**/", pattern))
    }

    /// Patterns that match a whole path, which has no `./` in front.
    pub fn for_whole(patterns: &[String]) -> Result<Self> {
        Self::compile(patterns, |pattern| ("", pattern.trim_start_matches("./")))
    }

    /// Patterns that match a name at any depth, or a whole path if they hold a `/`.
    pub fn for_selecting(patterns: &[String]) -> Result<Self> {
        Self::compile(patterns, |pattern| match pattern.contains('/') {
            true => ("", pattern.trim_start_matches("./").trim_start_matches('/')),
            false => ("**/", pattern),
        })
    }

    fn compile(patterns: &[String], anchor: fn(&str) -> (&str, &str)) -> Result<Self> {
        let mut globs = GlobSetBuilder::new();
        for pattern in patterns {
            let (prefix, body) = anchor(pattern.trim_end_matches('/'));
            for (body, escapes) in [(body.to_owned(), true), (globset::escape(body), false)] {
                let text = format!("{prefix}{body}");
                let glob = GlobBuilder::new(&text)
                    .literal_separator(true)
                    .backslash_escape(escapes)
                    .build();
                globs.add(glob.map_err(|cause| {
                    Error::usage(format!(
                        "the pattern '{}' is not valid: {}; put \\ before a character to match it \
                         as it is",
                        show(pattern),
                        cause.kind()
                    ))
                })?);
            }
        }
        let too_big = |cause| Error::usage(format!("the patterns cannot be used: {cause}"));
        globs.build().map(Self).map_err(too_big)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_match(&self, path: &[u8]) -> bool {
        !self.is_empty() && self.0.is_match(OsStr::from_bytes(path))
    }

    /// The numbers of the patterns that match `path` or a folder above it.
    pub fn covering(&self, path: &[u8]) -> impl Iterator<Item = usize> {
        let paths = Path::new(OsStr::from_bytes(path)).ancestors();
        paths
            .filter(|path| !path.as_os_str().is_empty() && self.0.is_match(path))
            .flat_map(|path| self.0.matches(path))
            .map(|glob| glob / GLOBS_PER_PATTERN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn selects(pattern: &str, path: &str) -> bool {
        let patterns = Patterns::for_selecting(&[pattern.into()]).unwrap();
        patterns.covering(path.as_bytes()).next().is_some()
    }

    #[test]
    fn a_selection_takes_names_paths_and_what_lies_below() {
        assert!(selects("*.jpg", "a/b/c.jpg"));
        assert!(selects("./a/b/", "a/b/c.jpg"));
        assert!(selects("a/**/c.jpg", "a/b/c.jpg"));
        assert!(selects("a/c[1].txt", "a/c[1].txt"));
        assert!(!selects("a/*.jpg", "a/b/c.jpg"));
        assert!(!selects("b/c.jpg", "a/b/c.jpg"));
    }
}
