//! Patterns that select part of a set.

use tercet_format::ArchivePath;

use crate::error::Result;
use crate::pattern::globs::{AT_ANY_DEPTH, Globs, GlobsBuilder, Pattern};

/// A pattern with a `/` before its end matches a whole path, and any other a name at any depth.
pub(crate) struct Inclusions {
    globs: Globs,
    is_for_folders: Vec<bool>,
}

impl Inclusions {
    pub fn new(texts: &[String]) -> Result<Self> {
        let mut globs = GlobsBuilder::default();
        let mut is_for_folders = Vec::new();
        for (index, text) in texts.iter().enumerate() {
            let pattern = Pattern::parse(index, text);
            let prefix = if pattern.body.contains('/') { "" } else { AT_ANY_DEPTH };
            let body = pattern.body.trim_start_matches("./").trim_start_matches('/');
            globs.add(&pattern, prefix, body)?;
            is_for_folders.push(pattern.is_for_folders);
        }
        Ok(Self { globs: globs.build()?, is_for_folders })
    }

    pub fn is_empty(&self) -> bool {
        self.is_for_folders.is_empty()
    }

    /// The indexes of the patterns that match `path` itself.
    pub fn matching(&self, path: &ArchivePath, is_folder: impl FnOnce() -> bool) -> Vec<usize> {
        let mut found = Vec::new();
        self.globs.find(path, &mut found);
        if found.iter().any(|index| self.is_for_folders[*index]) && !is_folder() {
            found.retain(|index| !self.is_for_folders[*index]);
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn selects(pattern: &str, file: &str) -> bool {
        let inclusions = Inclusions::new(&[pattern.into()]).unwrap();
        let file = ArchivePath::new(file.as_bytes());
        file.ancestors().any(|path| !inclusions.matching(path, || path != file).is_empty())
    }

    #[test]
    fn a_selection_takes_names_paths_and_what_lies_below() {
        assert!(selects("*.jpg", "a/b/c.jpg"));
        assert!(selects("./a/b/", "a/b/c.jpg"));
        assert!(selects("a/**/c.jpg", "a/b/c.jpg"));
        assert!(selects("a/**.jpg", "a/b/c.jpg"));
        assert!(selects("a/***", "a/b/c.jpg"));
        assert!(selects("*.{png,jpg}", "a/b/c.jpg"));
        assert!(!selects("a/*.jpg", "a/b/c.jpg"));
        assert!(!selects("b/c.jpg", "a/b/c.jpg"));
        assert!(!selects("c.jpg/", "a/b/c.jpg"));
    }

    #[test]
    fn brackets_are_a_class_or_part_of_a_name() {
        assert!(selects("a/c[1].txt", "a/c[1].txt"));
        assert!(selects("a/c[1].txt", "a/c1.txt"));
        assert!(selects("in/[2019] trip/*.jpg", "in/[2019] trip/x.jpg"));
        assert!(selects("in/[2019] trip/[w-z].jpg", "in/[2019] trip/x.jpg"));
        assert!(selects("[2019-01] *", "in/[2019-01] trip/x.jpg"));
        assert!(selects("{a*", "{abc"));
        assert!(!selects("in/[2019] trip/[a-c].jpg", "in/[2019] trip/x.jpg"));
    }

    #[test]
    fn accents_match_whether_composed_or_not() {
        assert!(selects("caf\u{e9}.txt", "in/cafe\u{301}.txt"));
        assert!(selects("cafe\u{301}*", "in/caf\u{e9}.txt"));
        assert!(!selects("cafe.txt", "in/cafe\u{301}.txt"));
    }
}
