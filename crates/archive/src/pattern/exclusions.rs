//! Patterns that leave paths out, in the spellings of tar, rsync and `.gitignore`.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use tercet_format::ArchivePath;
use tercet_platform::path::{canonicalize, to_slash_bytes};

use crate::diagnostics::error::Result;
use crate::pattern::globs::{AT_ANY_DEPTH, Globs, GlobsBuilder, Pattern, literal};

/// What a matching pattern does.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    Exclude,
    /// `!pattern`, as in `.gitignore`.
    OverrideEarlier,
    /// `+ pattern`, as in rsync.
    OverrideLater,
}

struct Rule {
    text: String,
    effect: Effect,
    is_for_folders: bool,
    has_matched: AtomicBool,
}

/// The paths by which a user may refer to one input.
pub(crate) struct InputPaths {
    typed: Vec<u8>,
    /// Absolute, with no symbolic link in its folders.
    real: Vec<u8>,
    /// The length of its path in the set.
    set_path_len: usize,
    /// Whether it was typed as `.` or `..`, which no pattern is meant to match.
    is_nameless: bool,
}

impl InputPaths {
    /// `typed` is the input as the user gave it, and `set_path` its path in the set.
    pub fn new(typed: &Path, set_path: &[u8]) -> Self {
        let text = to_slash_bytes(typed);
        let is_followed = text.ends_with(b"/") || text.ends_with(b"/.");
        let real = match typed.parent().zip(typed.file_name()).filter(|_| !is_followed) {
            Some((folder, name)) => canonicalize(&folder.join(".")).map(|real| real.join(name)),
            None => canonicalize(typed),
        };
        let real = to_slash_bytes(real.as_deref().unwrap_or(typed));
        let without_end_slash = |path: &[u8]| path.strip_suffix(b"/").unwrap_or(path).to_vec();
        Self {
            typed: without_end_slash(&text),
            real: without_end_slash(&real),
            set_path_len: set_path.len(),
            is_nameless: typed.file_name().is_none(),
        }
    }
}

/// A list of exclusions. It remembers which of them have matched.
#[derive(Default)]
pub(crate) struct Exclusions {
    rules: Vec<Rule>,
    /// For the path in the set.
    in_set: Globs,
    /// For the path below an input, which starts with `/`.
    below_input: Globs,
    /// For the path as the user would type it, and for the real path.
    on_disk: Globs,
}

#[derive(Default)]
struct Builders {
    in_set: GlobsBuilder,
    below_input: GlobsBuilder,
    on_disk: GlobsBuilder,
}

impl Exclusions {
    pub fn new(texts: &[String]) -> Result<Self> {
        let mut builders = Builders::default();
        let mut rules = Vec::new();
        for text in texts {
            let (effect, unmarked) = match text.split_at_checked(2) {
                Some(("- ", rest)) => (Effect::Exclude, rest),
                Some(("+ ", rest)) => (Effect::OverrideLater, rest),
                _ => text
                    .strip_prefix('!')
                    .map_or((Effect::Exclude, &text[..]), |rest| (Effect::OverrideEarlier, rest)),
            };
            // `.gitignore` drops spaces at the end, unless a backslash protects them.
            let trimmed = Some(unmarked.trim_end_matches(' ')).filter(|t| !t.ends_with('\\'));
            let mut spellings = vec![(Effect::Exclude, &text[..]), (effect, unmarked)];
            spellings.extend(trimmed.map(|trimmed| (effect, trimmed)));
            spellings.dedup();
            for (effect, spelling) in spellings {
                let pattern = Pattern::parse(rules.len(), spelling);
                builders.add(&pattern)?;
                let (text, is_for_folders) = (text.clone(), pattern.is_for_folders);
                rules.push(Rule { text, effect, is_for_folders, has_matched: false.into() });
            }
        }
        Ok(Self {
            rules,
            in_set: builders.in_set.build()?,
            below_input: builders.below_input.build()?,
            on_disk: builders.on_disk.build()?,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Whether to leave out the entry of `input` that has `path` in the set. The folders above it
    /// are not considered. `is_folder` is called only if the answer depends on it.
    pub fn excludes_on_disk(
        &self,
        input: &InputPaths,
        path: &ArchivePath,
        is_folder: impl FnOnce() -> bool,
    ) -> bool {
        let below_input = path.get(input.set_path_len..).unwrap_or_default();
        if self.is_empty() || (input.is_nameless && below_input.is_empty()) {
            return false;
        }
        let mut found = Vec::new();
        self.in_set.find(path, &mut found);
        self.below_input.find(below_input, &mut found);
        if !self.on_disk.is_empty() {
            for start in [&input.typed, &input.real] {
                let whole = [start, below_input].concat();
                self.on_disk.find(whole.strip_prefix(b"./").unwrap_or(&whole), &mut found);
            }
        }
        self.decide(found, is_folder)
    }

    /// The same for an entry that is only in a set. Its first name counts as its input.
    pub fn excludes_in_set(&self, path: &ArchivePath, is_folder: impl FnOnce() -> bool) -> bool {
        if self.is_empty() {
            return false;
        }
        let input_len = path.components().next().map_or(0, <[u8]>::len);
        let mut found = Vec::new();
        self.in_set.find(path, &mut found);
        self.below_input.find(&path[input_len..], &mut found);
        self.on_disk.find(path, &mut found);
        self.decide(found, is_folder)
    }

    fn decide(&self, mut found: Vec<usize>, is_folder: impl FnOnce() -> bool) -> bool {
        if found.iter().any(|index| self.rules[*index].is_for_folders) && !is_folder() {
            found.retain(|index| !self.rules[*index].is_for_folders);
        }
        found.sort_unstable();
        let (mut is_excluded, mut is_kept) = (false, false);
        for rule in found.into_iter().map(|index| &self.rules[index]) {
            rule.has_matched.store(true, Ordering::Relaxed);
            match rule.effect {
                Effect::Exclude => is_excluded |= !is_kept,
                Effect::OverrideEarlier => is_excluded = false,
                Effect::OverrideLater => is_kept = true,
            }
        }
        is_excluded
    }

    /// The patterns that have matched nothing so far.
    pub fn unmatched(&self) -> impl Iterator<Item = &str> {
        let has_matched = |rule: &Rule| rule.has_matched.load(Ordering::Relaxed);
        (self.rules.chunk_by(|a, b| a.text == b.text))
            .filter(move |spellings| !spellings.iter().any(has_matched))
            .map(|spellings| &spellings[0].text[..])
    }
}

impl Builders {
    fn add(&mut self, pattern: &Pattern) -> Result<()> {
        let body = &pattern.body;
        if let Some(below_top) = body.strip_prefix('/') {
            // rsync anchors it above the input or, like `.gitignore`, inside it.
            self.in_set.add(pattern, "", below_top)?;
            self.below_input.add(pattern, "", body)?;
        } else {
            self.in_set.add(pattern, AT_ANY_DEPTH, body)?;
        }
        self.on_disk.add(pattern, "", body.trim_start_matches("./"))?;
        match split_at_real_folder(body) {
            Some((folder, rest)) => self.on_disk.add(pattern, &literal(&folder), rest),
            None => Ok(()),
        }
    }
}

/// The real path, with a `/` at its end, of the longest start of `body` that is a folder on disk,
/// and the rest of `body`. So a pattern matches however it and the input spell their way there.
fn split_at_real_folder(body: &str) -> Option<(String, &str)> {
    body.rmatch_indices('/').find_map(|(slash, _)| {
        let real = canonicalize(Path::new(&body[..=slash])).ok()?;
        let real = String::from_utf8(to_slash_bytes(&real).into_owned()).ok()?;
        Some((format!("{}/", real.trim_end_matches('/')), &body[slash + 1..]))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A path that ends in `/` is a folder.
    fn excludes(patterns: &[&str], path: &str) -> bool {
        let texts: Vec<String> = patterns.iter().map(|text| (*text).to_owned()).collect();
        let input = InputPaths::new(Path::new("home/in"), b"in");
        let in_set = ArchivePath::new(path.trim_end_matches('/').as_bytes());
        Exclusions::new(&texts).unwrap().excludes_on_disk(&input, in_set, || path.ends_with('/'))
    }

    #[test]
    fn anchors_and_folder_marks_work_as_in_rsync_and_git() {
        for pattern in ["build", "/build", "/in/build", "build/", "./home/in/build", "build/***"] {
            assert!(excludes(&[pattern], "in/build/"), "{pattern}");
        }
        assert!(excludes(&["src/build"], "in/a/src/build/"));
        assert!(excludes(&["- *.o  "], "in/a.o"));
        assert!(!excludes(&["/build"], "in/src/build/"));
        assert!(!excludes(&["./build"], "in/build/"));
        assert!(!excludes(&["build/"], "in/build"));
        assert!(!excludes(&["build/**"], "in/build/"));
    }

    #[test]
    fn exceptions_override_in_their_own_direction() {
        assert!(!excludes(&["*.log", "!keep.log"], "in/keep.log"));
        assert!(excludes(&["!keep.log", "*.log"], "in/keep.log"));
        assert!(!excludes(&["+ keep.log", "- *.log"], "in/keep.log"));
        assert!(excludes(&["- *.log", "+ keep.log"], "in/keep.log"));
        assert!(excludes(&["!odd name"], "in/!odd name"));
    }

    #[test]
    fn a_path_on_disk_matches_however_it_is_spelled_and_the_rest_is_reported() {
        let scratch = tempfile::tempdir().unwrap();
        let home = scratch.path().join("[2019] home");
        std::fs::create_dir_all(home.join("in/private")).unwrap();
        let roundabout = format!("{}/in/../in/priv*", home.display());
        let exclusions = Exclusions::new(&[roundabout, "typo".into()]).unwrap();
        let input = InputPaths::new(&home.join("in"), b"in");
        assert!(exclusions.excludes_on_disk(&input, ArchivePath::new(b"in/private"), || true));
        assert!(!exclusions.excludes_on_disk(&input, ArchivePath::new(b"in/public"), || true));
        assert_eq!(exclusions.unmatched().collect::<Vec<_>>(), ["typo"]);
    }
}
