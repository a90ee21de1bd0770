//! Catches a habit from tar: `tercet unpack SET photos/notes.txt`, where the last word is meant as
//! a path in the set and would be taken as a source.

use std::ffi::OsString;
use std::path::Path;

use tercet_archive::{MisplacedSource, Set};

use crate::args::SourceArgs;
use crate::open;
use crate::outcome::Failure;
use crate::shell::ShellCommand;
use crate::terminal::Terminal;
use crate::words::shown;

/// The options whose value could be the same word as a source.
const OPTIONS_WITH_VALUES: [&str; 5] = ["-o", "--output", "--only", "--exclude", "--name"];

/// Opens the set to read its contents. Fails if a later source gave nothing and names something in
/// the set. Any other such source is a missing drive, which the library has warned of.
pub fn open_checked(args: &SourceArgs, terminal: &Terminal) -> Result<Set, Failure> {
    let set = open::open_unlocked(args, &terminal.control)?;
    let misplaced = set.misplaced_sources(args.sources.get(1..).unwrap_or_default())?;
    let Some(first) = misplaced.first() else {
        warn_of_patterns(&args.sources, terminal);
        return Ok(set);
    };
    Err(Failure::Usage(format!(
        "{} is given as a source of pieces, but it names something in the set\n\
         hint: to select paths, use --only: {}",
        shown(&first.source),
        with_only(&misplaced)
    )))
}

/// A pattern that matches nothing in the set may also be one for drives that the shell did not find.
fn warn_of_patterns(sources: &[OsString], terminal: &Terminal) {
    let is_pattern = |source: &&OsString| {
        source.as_encoded_bytes().starts_with(b"*") && !Path::new(source).exists()
    };
    for source in sources.iter().filter(is_pattern) {
        terminal.warn(format_args!(
            "{} is taken as a source of pieces, and selects nothing\n\
             hint: to select paths, use --only {}",
            shown(source),
            tercet_archive::shell_quote(source)
        ));
    }
}

/// This run's command line, with `--only` for each of `misplaced`.
fn with_only(misplaced: &[MisplacedSource]) -> ShellCommand {
    let (mut words, mut patterns) = (Vec::<OsString>::new(), Vec::new());
    for word in std::env::args_os().skip(1) {
        let is_value = words
            .last()
            .is_some_and(|last| OPTIONS_WITH_VALUES.iter().any(|option| last == option));
        match misplaced.iter().find(|found| found.source == word && !is_value) {
            Some(found) => patterns.extend(["--only", &found.pattern]),
            None => words.push(word),
        }
    }
    let first = words.first().map(shown).unwrap_or_default();
    ShellCommand::new(&first).args(words.iter().skip(1)).args(patterns)
}
