//! Turns a user's patterns into globs. One pattern can be read in several ways, such as with its
//! brackets as a class or as part of a name, and it matches if any reading does.

use std::borrow::Cow;

use globset::{Candidate, ErrorKind as GlobError, Glob, GlobBuilder, GlobSet};
use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::error::{Error, Result};
use tercet_text::show;

/// The prefix with which a pattern matches at any depth.
pub(super) const AT_ANY_DEPTH: &str = "**/";

/// A pattern without the marks at its end.
pub(super) struct Pattern {
    /// Its position among the patterns.
    pub index: usize,
    /// As the user typed it.
    text: String,
    pub body: String,
    /// Whether it ended in `/`.
    pub is_for_folders: bool,
}

impl Pattern {
    pub fn parse(index: usize, text: &str) -> Self {
        let slashed = if cfg!(windows) { text.replace('\\', "/") } else { text.to_owned() };
        // rsync's `folder/***` is the folder with all that is in it.
        let body = slashed.strip_suffix("/***").unwrap_or(&slashed).trim_end_matches('/');
        let is_for_folders = body.len() < slashed.len();
        Self { index, text: text.to_owned(), body: body.to_owned(), is_for_folders }
    }
}

#[derive(Default)]
pub(super) struct GlobsBuilder {
    globs: Vec<Glob>,
    pattern_of_glob: Vec<usize>,
}

impl GlobsBuilder {
    /// Adds every reading of `body`, which is all or part of `pattern`, after the glob `prefix`.
    pub fn add(&mut self, pattern: &Pattern, prefix: &str, body: &str) -> Result<()> {
        let mut texts: Vec<String> =
            readings(body).iter().map(|reading| format!("{prefix}{reading}")).collect();
        texts.extend(texts.iter().map(|text| text.nfc().collect()).collect::<Vec<String>>());
        texts.sort_unstable();
        texts.dedup();
        for text in texts {
            match GlobBuilder::new(&text).literal_separator(true).backslash_escape(true).build() {
                Ok(glob) => {
                    self.globs.push(glob);
                    self.pattern_of_glob.push(pattern.index);
                }
                Err(cause) if is_typing_error(cause.kind()) => {
                    return Err(Error::usage(format!(
                        "the pattern '{}' is not valid: {}; put \\ before a character to match it \
                         literally",
                        show(&pattern.text),
                        cause.kind()
                    )));
                }
                // `[2019-01]` is no class and `{` no choice, but other readings take them literally.
                Err(_) => {}
            }
        }
        Ok(())
    }

    pub fn build(self) -> Result<Globs> {
        let set = GlobSet::new(self.globs)
            .map_err(|cause| Error::usage(format!("the patterns cannot be used: {cause}")))?;
        Ok(Globs { set, pattern_of_glob: self.pattern_of_glob })
    }
}

fn is_typing_error(kind: &GlobError) -> bool {
    matches!(kind, GlobError::UnclosedClass | GlobError::DanglingEscape)
}

/// The globs that `body` can stand for.
fn readings(body: &str) -> Vec<String> {
    let names: Vec<&str> = body.split('/').collect();
    let with_literal_brackets_in_first = |count: usize| {
        let name_glob = |(index, name): (usize, &&str)| {
            let name = if index < count { escape(name, "[]{}") } else { (*name).to_owned() };
            // As in rsync, `**` also crosses folders in the middle of a name.
            if name == "**" { name } else { name.replace("**", "{*,*/**/*}") }
        };
        names.iter().enumerate().map(name_glob).collect::<Vec<_>>().join("/")
    };
    (0..=names.len()).map(with_literal_brackets_in_first).chain([literal(body)]).collect()
}

/// The glob that matches only `text`.
pub(super) fn literal(text: &str) -> String {
    escape(&text.replace('\\', r"\\"), "[]{}*?")
}

/// Puts `\` before each of `special` that does not have one.
fn escape(glob: &str, special: &str) -> String {
    let mut escaped = String::with_capacity(glob.len());
    let mut characters = glob.chars();
    while let Some(character) = characters.next() {
        if special.contains(character) {
            escaped.push('\\');
        }
        escaped.push(character);
        if character == '\\' {
            escaped.extend(characters.next());
        }
    }
    escaped
}

pub(super) struct Globs {
    set: GlobSet,
    pattern_of_glob: Vec<usize>,
}

impl Globs {
    pub fn is_empty(&self) -> bool {
        self.set.is_empty()
    }

    /// Adds the index of each pattern that matches `path` to `found`, perhaps more than once.
    pub fn find(&self, path: &[u8], found: &mut Vec<usize>) {
        if self.is_empty() {
            return;
        }
        for spelling in [Cow::Borrowed(path)].into_iter().chain(composed(path).map(Cow::Owned)) {
            let candidate = Candidate::from_bytes(&spelling);
            if self.set.is_match_candidate(&candidate) {
                let globs = self.set.matches_candidate(&candidate);
                found.extend(globs.into_iter().map(|glob| self.pattern_of_glob[glob]));
            }
        }
    }
}

/// `path` with its accents composed, if they are not. macOS often stores `é` as `e` and an accent.
fn composed(path: &[u8]) -> Option<Vec<u8>> {
    if path.is_ascii() || path.utf8_chunks().all(|chunk| is_nfc(chunk.valid())) {
        return None;
    }
    let mut composed = Vec::with_capacity(path.len());
    for chunk in path.utf8_chunks() {
        composed.extend(chunk.valid().nfc().collect::<String>().bytes());
        composed.extend(chunk.invalid());
    }
    Some(composed)
}
