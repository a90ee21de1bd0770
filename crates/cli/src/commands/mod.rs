//! One module for each command.

pub mod analyze;
pub mod info;
pub mod list;
pub mod manual;
pub mod pack;
pub mod repair;
pub mod table;
pub mod unpack;
pub mod verify;

use std::io::{self, IsTerminal};

use tercet_archive::{Control, ErrorKind, Selection, Set};

use crate::args::SourceArgs;
use crate::outcome::Failure;
use crate::passphrase;

/// Opens a set, and checks the passphrase if one is given and there are pieces enough to tell.
fn open(args: &SourceArgs, control: &Control) -> Result<Set, Failure> {
    open_selected(args, &args.selection(), control)
}

fn open_selected(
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
fn open_unlocked(args: &SourceArgs, control: &Control) -> Result<Set, Failure> {
    let mut set = open(args, control)?;
    if set.needs_passphrase() && io::stderr().is_terminal() {
        set.unlock(&passphrase::ask("Passphrase: ")?)?;
    }
    Ok(set)
}
