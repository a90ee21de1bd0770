//! Whole commands for a user to paste, with each word quoted for their shell.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};

use tercet_archive::{SurveyedSet, is_descriptor_path, shell_quote};

/// How this run was typed, from which hints make the next command.
#[derive(Clone, Default)]
pub struct Invocation {
    /// The arguments, without the program's name.
    pub words: Vec<OsString>,
    pub sources: Vec<OsString>,
    /// `--name`, `--set` and the passphrase options, with their values.
    pub set_options: Vec<OsString>,
    /// `--one-by-one` and its change command. Empty in a run without it.
    pub media_options: Vec<OsString>,
    /// The input of a pack that has only one.
    pub only_input: Option<PathBuf>,
    /// Whether the files that this run has restored would be in the way of the next.
    pub leaves_files: bool,
    /// Whether the command takes `--all`, and was not given it.
    pub offers_all: bool,
    /// Whether a hint that put another set in the place of this run's would delete that set.
    pub deletes_sets: bool,
    /// Whether this is an add, and then the places that it writes to.
    pub adds: bool,
    pub places: Vec<OsString>,
    /// Whether the user wants no warning about the choice of places.
    pub accepts_layout: bool,
}

impl Invocation {
    /// `verb` with this run's sources and its options for choosing and opening the set.
    pub fn on_this_set(&self, verb: &str) -> ShellCommand {
        self.on_more_sources(verb, &[])
    }

    /// `verb` with other sources, and this run's options for choosing and opening the set.
    pub fn on_sources<'a>(
        &self,
        verb: &str,
        sources: impl IntoIterator<Item = &'a OsString>,
    ) -> ShellCommand {
        ShellCommand::new(verb).paths(sources).args(&self.set_options)
    }

    /// `verb` with this run's sources and `more`.
    pub fn on_more_sources(&self, verb: &str, more: &[OsString]) -> ShellCommand {
        let more = more.iter().filter(|new| !self.sources.contains(new));
        self.on_sources(verb, self.sources.iter().chain(more))
    }

    /// The command that is running, with further sources.
    pub fn with_sources(&self, more: &[OsString]) -> ShellCommand {
        // Sources come after the verb, and an option's value may be spelled like one.
        let is_source = |pair: &[OsString]| {
            self.sources.contains(&pair[1]) && !pair[0].as_encoded_bytes().starts_with(b"-")
        };
        let at = self.words.windows(2).rposition(is_source).map_or(self.after_verb(), |at| at + 2);
        ShellCommand(self.words[..at].to_vec()).paths(more).args(&self.words[at..])
    }

    /// Only `--threads` and `--limit-rate` can bring a value before the verb, and that starts with a digit.
    fn after_verb(&self) -> usize {
        let is_verb = |word: &OsString| word.to_string_lossy().starts_with(char::is_alphabetic);
        self.words.iter().position(is_verb).map_or(0, |at| at + 1)
    }

    /// The command that is running, without these options and their values.
    pub fn without(&self, options: &[&str]) -> ShellCommand {
        let (mut kept, mut words) = (Vec::new(), self.words.iter());
        while let Some(word) = words.next() {
            let text = word.to_string_lossy();
            if options.contains(&&*text) {
                words.next();
            } else if !text.split_once('=').is_some_and(|(option, _)| options.contains(&option)) {
                kept.push(word.clone());
            }
        }
        ShellCommand(kept)
    }

    /// The command that is running, for one set.
    pub fn without_all(&self) -> ShellCommand {
        let mut command = self.without(&["--name"]);
        command.0.retain(|word| word != "--all");
        command
    }

    /// This run, as if it had been typed for one of its many sets.
    pub fn for_set(&self, set: &SurveyedSet) -> Self {
        let choice: [OsString; 2] = match &set.id {
            Some(id) => ["--set".into(), format!("{id:.16}").into()],
            None => ["--name".into(), set.name.clone()],
        };
        let others = self.set_options.chunks(2).filter(|it| it[0] != "--name" && it[0] != "--set");
        let set_options = choice.iter().chain(others.flatten()).cloned().collect();
        // It keeps --all, which also decides where an unpack puts the set.
        let words = self.without(&["--name", "--set"]).args(&choice).0;
        Self { words, set_options, ..self.clone() }
    }

    /// The pack that is running, with standard input in place of its only input `path`.
    pub fn reading_stream_from(&self, path: &Path) -> Option<String> {
        self.only_input.as_ref().filter(|input| *input == path && !is_descriptor_path(path))?;
        let mut words = self.words.clone();
        *words[self.after_verb()..].iter_mut().find(|word| *word == path.as_os_str())? = "-".into();
        if !words.iter().any(|word| word.as_encoded_bytes().starts_with(b"--name")) {
            let mut name = OsString::from("--name=");
            name.push(path.file_name()?);
            words.insert(self.after_verb(), name);
        }
        Some(format!("{} < {}", ShellCommand(words), shell_quote(path.as_ref())))
    }
}

/// A `tercet` command. It displays as one line.
pub struct ShellCommand(pub Vec<OsString>);

impl ShellCommand {
    pub fn new(verb: &str) -> Self {
        Self(vec![verb.into()])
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
