//! Turns a user's patterns into globs. One pattern can be read in several ways, such as with its
//! brackets as a class or as part of a name, and it matches if any reading does.

use globset::{Candidate, ErrorKind as GlobError, Glob, GlobBuilder, GlobSet};
use regex_automata::meta::Regex;
use regex_automata::{Input, MatchKind, PatternSet};
use tercet_format::ArchivePath;
use tercet_text::show;
use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::diagnostics::error::{Error, Result};

/// The prefix with which a pattern matches at any depth.
pub(super) const AT_ANY_DEPTH: &str = "**/";

/// With less for its states, a search for thousands of patterns falls back to a slow method.
const MAX_CACHE_LEN: usize = 64 << 20;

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
    by_character: Vec<(String, usize)>,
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
                Ok(glob) if counts_characters(&text) => {
                    self.by_character.push((by_character(&glob), pattern.index));
                }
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
        let Self { globs, pattern_of_glob, by_character } = self;
        let (expressions, pattern_of_expression): (Vec<_>, _) = by_character.into_iter().unzip();
        let config = Regex::config().match_kind(MatchKind::All).nfa_size_limit(None);
        let config = config.hybrid_cache_capacity(MAX_CACHE_LEN);
        let expressions = Regex::builder().configure(config).build_many(&expressions);
        Ok(Globs {
            set: GlobSet::new(globs).map_err(unusable)?,
            pattern_of_glob,
            expressions: Some(expressions.map_err(unusable)?).filter(|it| it.pattern_len() > 0),
            pattern_of_expression,
        })
    }
}

fn unusable(cause: impl std::fmt::Display) -> Error {
    Error::usage(format!("the patterns cannot be used: {cause}"))
}

/// Whether the glob has a `?` or a class.
fn counts_characters(glob: &str) -> bool {
    let mut is_escaped = false;
    glob.chars().any(|character| {
        let is_special = !std::mem::take(&mut is_escaped);
        is_escaped = is_special && character == '\\';
        is_special && matches!(character, '?' | '[')
    })
}

/// The library's expression matches bytes, and spells `é` as `\xc3\xa9`. This one matches characters.
fn by_character(glob: &Glob) -> String {
    let (mut rest, mut expression) = (glob.regex().trim_start_matches("(?-u)"), b"(?s)".to_vec());
    while let Some((before, escaped)) = rest.split_once('\\') {
        expression.extend(before.bytes());
        let byte =
            escaped.strip_prefix('x').and_then(|hex| u8::from_str_radix(hex.get(..2)?, 16).ok());
        let len = if byte.is_some() { "xFF".len() } else { 1 };
        expression
            .extend(byte.map_or_else(|| format!("\\{}", &escaped[..len]).into(), |it| vec![it]));
        rest = &escaped[len..];
    }
    expression.extend(rest.bytes());
    String::from_utf8_lossy(&expression).into_owned()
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

#[derive(Default)]
pub(super) struct Globs {
    set: GlobSet,
    pattern_of_glob: Vec<usize>,
    /// The globs that count characters.
    expressions: Option<Regex>,
    pattern_of_expression: Vec<usize>,
}

impl Globs {
    pub fn is_empty(&self) -> bool {
        self.set.is_empty() && self.pattern_of_expression.is_empty()
    }

    /// Adds the index of each pattern that matches `path` to `found`, perhaps more than once.
    pub fn find(&self, path: &[u8], found: &mut Vec<usize>) {
        if self.is_empty() {
            return;
        }
        let composed = composed(path);
        for spelling in [path].into_iter().chain(composed.as_deref()) {
            let candidate = Candidate::from_bytes(spelling);
            if self.set.is_match_candidate(&candidate) {
                let globs = self.set.matches_candidate(&candidate);
                found.extend(globs.into_iter().map(|glob| self.pattern_of_glob[glob]));
            }
        }
        if let Some(expressions) = &self.expressions {
            let text = characters(composed.as_deref().unwrap_or(path));
            let mut matching = PatternSet::new(expressions.pattern_len());
            expressions.which_overlapping_matches(&Input::new(&text), &mut matching);
            found.extend(matching.iter().map(|id| self.pattern_of_expression[id.as_usize()]));
        }
    }
}

/// Each byte that is not UTF-8 counts as one character, as it is in the older encodings.
fn characters(path: &[u8]) -> String {
    let mut text = String::with_capacity(path.len());
    for chunk in path.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().map(|_| char::REPLACEMENT_CHARACTER));
    }
    text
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

/// A pattern with a `/` before its end matches a whole path, and any other a name at any depth.
#[derive(Default)]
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
    fn a_question_mark_and_a_class_take_one_character() {
        for name in
            ["caf\u{e9}.txt", "cafe\u{301}.txt", "caf\u{8a9e}.txt", "caf\u{1f600}.txt", "caf\n.txt"]
        {
            assert!(selects("caf?.txt", name) && selects("caf[!e].txt", name), "{name}");
            assert!(!selects("caf??.txt", name) && !selects("caf???.txt", name), "{name}");
        }
        assert!(selects("[\u{e0}-\u{eb}]t\u{e9}", "\u{e9}t\u{e9}"));
        let latin1 = |pattern: &str| {
            Inclusions::new(&[pattern.into()])
                .unwrap()
                .matching(ArchivePath::new(b"\xe9\xa0"), || false)
        };
        assert!(latin1("?").is_empty() && !latin1("??").is_empty());
        assert!(!selects("[\u{e9}]*", "\u{fc}ber") && !selects("a?b", "a/b"));
        assert!(selects("?", "a/b") && (cfg!(windows) || selects(r"\\x41?", r"\x41b")));
    }

    #[test]
    fn accents_match_whether_composed_or_not() {
        assert!(selects("caf\u{e9}.txt", "in/cafe\u{301}.txt"));
        assert!(selects("cafe\u{301}*", "in/caf\u{e9}.txt"));
        assert!(!selects("cafe.txt", "in/cafe\u{301}.txt"));
    }
}
