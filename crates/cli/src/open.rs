//! Opens the set that a command's sources name.

use std::io::{self, IsTerminal};

use tercet_archive::{Control, ErrorKind, Selection, Set};

use crate::args::SourceArgs;
use crate::outcome::Failure;
use crate::passphrase;

/// Opens a set, and checks the passphrase if one is given and there are pieces enough to tell.
pub fn open(args: &SourceArgs, control: &Control) -> Result<Set, Failure> {
    open_selected(args, &args.selection(), control)
}

pub fn open_selected(
    args: &SourceArgs,
    selection: &Selection,
    control: &Control,
) -> Result<Set, Failure> {
    let mut set = Set::open(&args.sources, selection, control)?;
    match passphrase::given(&args.secret, false)?.map(|passphrase| set.unlock(&passphrase)) {
        Some(Err(cause)) if cause.kind() != ErrorKind::TooFewPieces => Err(cause.into()),
        _ => Ok(set),
    }
}

/// Opens a set to read its contents, and asks for the passphrase if somebody is there to answer.
pub fn open_unlocked(args: &SourceArgs, control: &Control) -> Result<Set, Failure> {
    let mut set = open(args, control)?;
    if set.needs_passphrase() && io::stderr().is_terminal() {
        set.unlock(&passphrase::ask("Passphrase: ")?)?;
    }
    Ok(set)
}
