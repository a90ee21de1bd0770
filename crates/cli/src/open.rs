//! Opens the set that a command's sources name.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::Path;

use tercet_archive::{
    Archive, Control, ErrorKind, Found, MisplacedSource, Secrecy, Set, Unlock, View, split_member,
};
use tercet_platform::path::to_bytes;
use tercet_text::show;

use crate::args::{PassphraseArgs, SourceArgs};
use crate::context::Context;
use crate::outcome::Failure;
use crate::passphrase;
use crate::shell::{Invocation, ShellCommand};
use crate::words;

/// Opens a set. A passphrase that is given is checked, if there are enough pieces to do so.
pub fn open(args: &SourceArgs, context: &Context) -> Result<Set, Failure> {
    let mut set = Set::open(&args.sources, &args.selection(context), &context.control)?;
    unlock_as_given(&mut set, &args.secret, context)?;
    Ok(set)
}

/// For a command that needs no passphrase. One that is given and does not fit may mean the wrong set.
pub fn check_passphrase(args: &SourceArgs, context: &Context) -> Result<(), Failure> {
    if !args.secret.is_given() {
        return Ok(());
    }
    let mut set = Set::open(
        &args.sources,
        &context.member().map_or_else(|| args.as_typed(), |it| it.selection.clone()),
        &Control::default(),
    )?;
    unlock_as_given(&mut set, &args.secret, context)
}

/// Opens a set to read its contents, and asks for the passphrase if there is a terminal.
pub fn open_unlocked(args: &SourceArgs, context: &Context) -> Result<Set, Failure> {
    let mut set = Set::open(&args.sources, &args.selection(context), &context.control)?;
    unlock(&mut set, &args.secret, context)?;
    Ok(set)
}

/// Opens the series that the sources mean, or else the set, to read its contents.
pub fn open_archive(args: &SourceArgs, view: View, context: &Context) -> Result<Archive, Failure> {
    let archive = match Found::at(&args.sources, &args.selection(context), &context.control)? {
        Found::Set(selection) => {
            context.resume(selection);
            Archive::of_set(open_unlocked(args, context)?, view)?
        }
        Found::Series(mut series) => {
            unlock(&mut *series, &args.secret, context)?;
            series.open(view)?
        }
    };
    tell_newest(&archive, context);
    Ok(archive)
}

/// Nothing at hand can show that a series has no later set.
pub fn tell_newest(archive: &Archive, context: &Context) {
    if let Archive::Set(set) = archive
        && context.member().is_none()
        && !context.quiet
    {
        let name = set.name();
        if let (series, number @ 2..) = split_member(to_bytes(&name)) {
            let series = tercet_archive::escape(series);
            context.remark(format_args!(
                "note: this reads only the files that set {number} has added, and not the \
             whole series {series}"
            ));
        }
    }
    if let Archive::Series(series) = archive
        && let Some(newest) = series.sets().last().filter(|_| !context.quiet)
    {
        context.remark(format_args!(
            "note: the series {} is read as far as {}",
            show(series.name()),
            words::series_set(newest)
        ));
    }
}

/// Gives a set the passphrase that it needs, asking for it if there is a terminal.
pub fn unlock(
    set: &mut dyn Unlock,
    args: &PassphraseArgs,
    context: &Context,
) -> Result<(), Failure> {
    match context.member() {
        Some(_) => unlock_one_of_many(set, args, true, context),
        None => {
            unlock_as_given(set, args, context)?;
            if set.needs_passphrase() && io::stderr().is_terminal() {
                passphrase::ask_and_unlock(set, PROMPT)?;
            }
            Ok(())
        }
    }
}

const PROMPT: &str = "Passphrase: ";

pub fn unlock_as_given(
    set: &mut dyn Unlock,
    args: &PassphraseArgs,
    context: &Context,
) -> Result<(), Failure> {
    if context.member().is_some() {
        return unlock_one_of_many(set, args, args.is_given(), context);
    }
    if args.passphrase {
        return match set.secrecy() {
            Some(Secrecy::Passphrase) if set.needs_passphrase() => {
                passphrase::ask_and_unlock(set, PROMPT).map(drop)
            }
            // With too few pieces no passphrase can be checked, so none is asked for.
            Some(Secrecy::Passphrase) | None => Ok(()),
            _ => Err(Failure::Failed(
                "the set has no passphrase, so it may not be the one that you made\n\
                 hint: if it is, leave out --passphrase"
                    .into(),
            )),
        };
    }
    match passphrase::stored(args)?.map(|passphrase| set.unlock(&passphrase)) {
        Some(Err(cause)) if cause.kind() != ErrorKind::TooFewPieces => Err(cause.into()),
        _ => Ok(()),
    }
}

/// Tries the passphrases that are known by now before it asks. A set that has none is no error here.
fn unlock_one_of_many(
    set: &mut dyn Unlock,
    args: &PassphraseArgs,
    is_wanted: bool,
    context: &Context,
) -> Result<(), Failure> {
    if !is_wanted || !set.needs_passphrase() {
        return Ok(());
    }
    let mut known = context.passphrases().borrow_mut();
    if known.is_empty() {
        known.extend(passphrase::stored(args)?);
    }
    let mut outcome = Ok(());
    for at in 0..known.len() {
        outcome = set.unlock(&known[at]);
        if outcome.is_ok() {
            known[..=at].rotate_right(1);
            return Ok(());
        }
    }
    if !args.passphrase && !io::stderr().is_terminal() {
        return Ok(outcome?);
    }
    context.end_progress();
    let prompt = format!("Passphrase of {}: ", show(set.name()));
    known.insert(0, passphrase::ask_and_unlock(set, &prompt)?);
    Ok(())
}

/// The options whose value could be the same word as a source.
const OPTIONS_WITH_VALUES: [&str; 5] = ["-o", "--output", "--only", "--exclude", "--name"];

/// Opens the set to read its contents, and catches a habit from tar: `tercet unpack SET notes.txt`.
/// Fails if a later source gave nothing and names something in the set. Any other such source is a
/// missing drive, which the library has warned of.
pub fn open_checked(args: &SourceArgs, view: View, context: &Context) -> Result<Archive, Failure> {
    let set = open_archive(args, view, context)?;
    if context.member().is_some() {
        return Ok(set);
    }
    let misplaced = set.misplaced_sources(args.sources.get(1..).unwrap_or_default())?;
    let Some(first) = misplaced.first() else {
        warn_of_patterns(&args.sources, context);
        return Ok(set);
    };
    Err(Failure::Usage(format!(
        "{} is given as a source of pieces, but it names something in the set\n\
         hint: to select paths, use --only: {}",
        show(&first.source),
        with_only(&context.run, &misplaced)
    )))
}

/// A pattern that matches nothing in the set may also be one for drives that the shell did not find.
fn warn_of_patterns(sources: &[OsString], context: &Context) {
    let is_pattern = |source: &&OsString| {
        source.as_encoded_bytes().starts_with(b"*") && !Path::new(source).exists()
    };
    for source in sources.iter().filter(is_pattern) {
        context.warn(format_args!(
            "{} is taken as a source of pieces, and selects nothing\n\
             hint: to select paths, use --only {}",
            show(source),
            tercet_archive::shell_quote(source)
        ));
    }
}

/// This run's command line, with `--only` for each of `misplaced`.
fn with_only(run: &Invocation, misplaced: &[MisplacedSource]) -> ShellCommand {
    let (mut words, mut patterns) = (Vec::<OsString>::new(), Vec::new());
    for word in run.words.iter().cloned() {
        let is_value = words
            .last()
            .is_some_and(|last| OPTIONS_WITH_VALUES.iter().any(|option| last == option));
        match misplaced.iter().find(|found| found.source == word && !is_value) {
            Some(found) => patterns.extend(["--only", &found.pattern]),
            None => words.push(word),
        }
    }
    ShellCommand(words).args(patterns)
}
