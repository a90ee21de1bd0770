//! Decides which paths of a set are wanted.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};

use tercet_format::{ArchivePath, ArchivePathBuf, Entry, EntryKind};
use tercet_text::{join_and, show};

use crate::diagnostics::advice::UnpackAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::pattern::exclusions::Exclusions;
use crate::pattern::globs::Inclusions;
use crate::runtime::control::Control;

/// The user's patterns, and which of them have matched.
#[derive(Default)]
pub(crate) struct PathFilter {
    inclusions: Inclusions,
    inclusion_texts: Vec<String>,
    has_matched: Vec<AtomicBool>,
    exclusions: Exclusions,
    /// Single files that are not wanted, whatever the patterns say.
    pub skipped: HashSet<ArchivePathBuf>,
    /// If given, these entries are wanted and no others, whatever the patterns say.
    exactly: Option<HashSet<ArchivePathBuf>>,
}

impl PathFilter {
    /// An empty `only` selects everything.
    pub fn new(only: &[String], exclude: &[String]) -> Result<Self> {
        Ok(Self {
            inclusions: Inclusions::new(only)?,
            inclusion_texts: only.to_vec(),
            has_matched: only.iter().map(|_| AtomicBool::new(false)).collect(),
            exclusions: Exclusions::new(exclude)?,
            ..Self::default()
        })
    }

    #[cfg(target_family = "wasm")]
    pub fn exactly(paths: HashSet<ArchivePathBuf>) -> Self {
        Self { exactly: Some(paths), ..Self::default() }
    }

    pub fn selects_all(&self) -> bool {
        self.inclusions.is_empty()
            && self.exclusions.is_empty()
            && self.skipped.is_empty()
            && self.exactly.is_none()
    }

    pub fn skipped_in_order(&self) -> Vec<&ArchivePathBuf> {
        let mut paths = Vec::from_iter(&self.skipped);
        paths.sort_by(|a, b| a.components().cmp(b.components()));
        paths
    }

    pub fn matcher(&self) -> PathMatcher<'_> {
        PathMatcher { filter: self, folder: ArchivePathBuf::default(), levels: Vec::new() }
    }

    /// The selecting patterns that have matched nothing.
    pub fn unmatched_patterns(&self) -> impl Iterator<Item = &String> {
        let all = self.inclusion_texts.iter().zip(&self.has_matched);
        all.filter(|(_, has_matched)| !has_matched.load(Ordering::Relaxed)).map(|(text, _)| text)
    }

    /// The error for those, if there are any.
    pub fn unmatched(&self) -> Option<Error> {
        let texts = self.unmatched_patterns().map(|text| format!("'{}'", show(text)));
        let texts = Some(join_and(texts)).filter(|texts| !texts.is_empty())?;
        let error = Error::new(ErrorKind::NotFound, format!("nothing in the set matches {texts}"));
        Some(error.with_advice(UnpackAdvice::ListPaths))
    }

    pub fn warn_of_unmatched_exclusions(&self, control: &Control) {
        for text in self.exclusions.unmatched() {
            let message = format!("the exclusion '{}' matches nothing in the set", show(text));
            control
                .warn(Notice::new(NoticeKind::Other, message).with_advice(UnpackAdvice::ListPaths));
        }
    }

    fn judge(&self, path: &ArchivePath, parent: Verdict, is_folder: impl Fn() -> bool) -> Verdict {
        let matching = self.inclusions.matching(path, &is_folder);
        matching.iter().for_each(|index| self.has_matched[*index].store(true, Ordering::Relaxed));
        let is_excluded = self.exclusions.excludes_in_set(path, is_folder);
        Verdict {
            is_included: parent.is_included || !matching.is_empty(),
            is_excluded: parent.is_excluded || is_excluded,
        }
    }
}

/// What the patterns say about a path, together with the folders above it.
#[derive(Clone, Copy)]
struct Verdict {
    is_included: bool,
    is_excluded: bool,
}

/// One of the folders that make up [`PathMatcher::folder`].
struct Level {
    path_len: usize,
    verdict: Verdict,
}

/// Applies a filter. It keeps the verdicts on the last path's folders, so that paths in the set's
/// order cost one match each.
pub(crate) struct PathMatcher<'a> {
    filter: &'a PathFilter,
    folder: ArchivePathBuf,
    levels: Vec<Level>,
}

impl PathMatcher<'_> {
    pub fn selects(&mut self, entry: &Entry) -> bool {
        self.selects_path(&entry.path, || entry.kind == EntryKind::Directory)
    }

    pub fn selects_file(&mut self, path: &ArchivePath) -> bool {
        self.selects_path(path, || false)
    }

    fn selects_path(&mut self, path: &ArchivePath, is_folder: impl Fn() -> bool) -> bool {
        if self.filter.selects_all() {
            return true;
        } else if let Some(paths) = &self.filter.exactly {
            return paths.contains(path);
        }
        if *self.folder != *path.parent() {
            self.move_to_parent_of(path);
        }
        let verdict = self.filter.judge(path, self.folder_verdict(), is_folder);
        verdict.is_included && !verdict.is_excluded && !self.filter.skipped.contains(path)
    }

    fn move_to_parent_of(&mut self, path: &ArchivePath) {
        let is_left =
            |level: &mut Level| !path.is_below(ArchivePath::new(&self.folder[..level.path_len]));
        while self.levels.pop_if(is_left).is_some() {}
        let known_len = self.levels.last().map_or(0, |level| level.path_len);
        for path_len in (known_len + 1..path.len()).filter(|index| path[*index] == b'/') {
            let folder = ArchivePath::new(&path[..path_len]);
            let verdict = self.filter.judge(folder, self.folder_verdict(), || true);
            self.levels.push(Level { path_len, verdict });
        }
        self.folder = path.parent().to_owned();
    }

    fn folder_verdict(&self) -> Verdict {
        let top = Verdict { is_included: self.filter.inclusions.is_empty(), is_excluded: false };
        self.levels.last().map_or(top, |level| level.verdict)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_decides_for_what_is_in_it_in_any_order_of_paths() {
        let filter = PathFilter::new(&["a/b".into(), "typo".into()], &["tmp/".into()]).unwrap();
        let mut matcher = filter.matcher();
        for (path, is_selected) in [
            ("a/b/c/d", true),
            ("a/bc/d", false),
            ("a/b/tmp/d", false),
            ("a/b/tmp", true),
            ("a/x", false),
            ("a/b", true),
        ] {
            assert_eq!(
                matcher.selects_file(ArchivePath::new(path.as_bytes())),
                is_selected,
                "{path}"
            );
        }
        assert_eq!(filter.unmatched().unwrap().to_string(), "nothing in the set matches 'typo'");
    }
}
