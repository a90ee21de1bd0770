//! Whole commands for a user to paste, with each word quoted for their shell.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::sync::OnceLock;

use tercet_archive::shell_quote;

/// How this run's command line names its set.
#[derive(Default)]
pub struct NamedSet {
    pub sources: Vec<OsString>,
    /// `--name`, `--set` and the passphrase options, with their values.
    pub options: Vec<OsString>,
}

/// Hints are worded wherever an error or a warning is printed, far from the parsed arguments.
static NAMED_SET: OnceLock<NamedSet> = OnceLock::new();

pub fn remember(set: NamedSet) {
    NAMED_SET.get_or_init(|| set);
}

fn named_set() -> &'static NamedSet {
    NAMED_SET.get_or_init(NamedSet::default)
}

/// A `tercet` command. It displays as one line.
#[derive(Clone)]
pub struct ShellCommand(Vec<OsString>);

impl ShellCommand {
    pub fn new(verb: &str) -> Self {
        Self(vec![verb.into()])
    }

    /// `verb` with this run's sources and its options for choosing and opening the set.
    pub fn on_this_set(verb: &str) -> Self {
        Self::on_sources(verb, &named_set().sources)
    }

    /// `verb` with other sources, and this run's options for choosing and opening the set.
    pub fn on_sources(verb: &str, sources: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        Self::new(verb).paths(sources).args(&named_set().options)
    }

    /// `verb` with this run's sources and `more`.
    pub fn on_more_sources(verb: &str, more: &[OsString]) -> Self {
        let sources = &named_set().sources;
        Self::on_sources(
            verb,
            sources.iter().chain(more.iter().filter(|new| !sources.contains(new))),
        )
    }

    /// The command that is running, with further sources.
    pub fn this_run_with_sources(more: &[OsString]) -> Self {
        let mut words = Self::this_run_without(&[]).0;
        let sources = &named_set().sources;
        // Sources come after the verb, and an option's value may be spelled like one.
        let is_source = |pair: &[OsString]| {
            sources.contains(&pair[1]) && !pair[0].as_encoded_bytes().starts_with(b"-")
        };
        let is_verb = |word: &OsString| word.to_string_lossy().starts_with(char::is_alphabetic);
        let after_verb = words.iter().position(is_verb).map_or(0, |at| at + 1);
        let at = words.windows(2).rposition(is_source).map_or(after_verb, |at| at + 2);
        let rest = words.split_off(at);
        Self(words).paths(more).args(rest)
    }

    /// The command that is running, without these options and their values.
    pub fn this_run_without(options: &[&str]) -> Self {
        let (mut kept, mut words) = (Vec::new(), std::env::args_os().skip(1));
        while let Some(word) = words.next() {
            let text = word.to_string_lossy();
            if options.contains(&&*text) {
                words.next();
            } else if !text.split_once('=').is_some_and(|(option, _)| options.contains(&option)) {
                kept.push(word);
            }
        }
        Self(kept)
    }

    pub fn args(mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.0.extend(words.into_iter().map(|word| word.as_ref().to_owned()));
        self
    }

    /// Adds paths so that none is read as an option.
    pub fn paths(self, paths: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.args(paths.into_iter().map(|path| {
            let path = path.as_ref();
            let is_like_option = path.len() > 1 && path.as_encoded_bytes().starts_with(b"-");
            let mut safe = OsString::from(if is_like_option { "./" } else { "" });
            safe.push(path);
            safe
        }))
    }
}

impl fmt::Display for ShellCommand {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("tercet")?;
        self.0.iter().try_for_each(|word| write!(formatter, " {}", shell_quote(word)))
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_each_quoted_word_back() {
        for word in ["a/b.c", "", "it's $HOME", "*.jpg", "a\\b\n'\x1b", "caf\u{e9}\u{202e}", "~"] {
            let script = format!("printf %s {}", shell_quote(word.as_ref()));
            let output = std::process::Command::new("bash").args(["-c", &script]).output().unwrap();
            assert_eq!(output.stdout, word.as_bytes(), "{script}");
        }
        assert_eq!(
            ShellCommand::new("list").paths(["-a", "b c"]).to_string(),
            "tercet list ./-a 'b c'"
        );
    }
}
