//! Opens the set that a command's sources name.

use std::io::{self, IsTerminal};

use tercet_archive::{Control, ErrorKind, Secrecy, Selection, Set};

use crate::args::{PassphraseArgs, SourceArgs};
use crate::outcome::Failure;
use crate::passphrase;

/// Opens a set. A passphrase that is given is checked, if there are enough pieces to do so.
pub fn open(args: &SourceArgs, control: &Control) -> Result<Set, Failure> {
    open_selected(args, &args.selection(), control)
}

pub fn open_selected(
    args: &SourceArgs,
    selection: &Selection,
    control: &Control,
) -> Result<Set, Failure> {
    let mut set = Set::open(&args.sources, selection, control)?;
    unlock_as_given(&mut set, &args.secret)?;
    Ok(set)
}

/// Opens a set to read its contents, and asks for the passphrase if there is a terminal.
pub fn open_unlocked(args: &SourceArgs, control: &Control) -> Result<Set, Failure> {
    let mut set = Set::open(&args.sources, &args.selection(), control)?;
    unlock(&mut set, &args.secret)?;
    Ok(set)
}

/// Gives a set the passphrase that it needs, asking for it if there is a terminal.
pub fn unlock(set: &mut Set, args: &PassphraseArgs) -> Result<(), Failure> {
    unlock_as_given(set, args)?;
    if set.needs_passphrase() && io::stderr().is_terminal() {
        passphrase::ask_and_unlock(set)?;
    }
    Ok(())
}

pub fn unlock_as_given(set: &mut Set, args: &PassphraseArgs) -> Result<(), Failure> {
    if args.passphrase {
        return match set.description().secrecy {
            Secrecy::Passphrase if set.needs_passphrase() => passphrase::ask_and_unlock(set),
            // With too few pieces no passphrase can be checked, so none is asked for.
            Secrecy::Passphrase => Ok(()),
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
