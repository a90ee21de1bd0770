//! Gets a passphrase from a file, a command or the user. It is never an argument, which other
//! users could see.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use tercet_archive::{ErrorKind, Passphrase, Unlock};
use tercet_platform::process::Producer;
use tercet_text::show;
use zeroize::Zeroizing;

use crate::args::PassphraseArgs;
use crate::outcome::Failure;

const MAX_LEN: usize = 64 << 10;
const TRIES: usize = 3;

/// The passphrase for a new set, if the options ask for one.
pub fn for_new_set(args: &PassphraseArgs) -> Result<Option<Passphrase>, Failure> {
    if args.passphrase { ask_twice().map(Some) } else { stored(args) }
}

/// The passphrase in the file or from the command that the options name, if any.
pub fn stored(args: &PassphraseArgs) -> Result<Option<Passphrase>, Failure> {
    match (&args.passphrase_file, &args.passphrase_command) {
        (Some(path), _) => from_file(path).map(Some),
        (None, Some(command)) => from_command(command).map(Some),
        (None, None) => Ok(None),
    }
}

/// Asks for a new passphrase until it is typed the same way twice.
pub fn ask_twice() -> Result<Passphrase, Failure> {
    say("A lost passphrase cannot be recovered, and without it the set cannot be restored.");
    with_retries(|| {
        let typed = ask("New passphrase: ")?;
        Ok(match Passphrase::new(&typed) {
            Ok(_) if typed != ask("The same again: ")? => {
                Err(Failure::Failed("the two passphrases differ".into()))
            }
            passphrase => passphrase.map_err(Failure::from),
        })
    })
}

/// Asks for a set's passphrase until it is right.
pub fn ask_and_unlock(set: &mut dyn Unlock, prompt: &str) -> Result<Passphrase, Failure> {
    with_retries(|| {
        let typed = ask(prompt)?;
        match Passphrase::new(&typed)
            .and_then(|passphrase| set.unlock(&passphrase).map(|()| passphrase))
        {
            Ok(passphrase) => Ok(Ok(passphrase)),
            Err(cause) if matches!(cause.kind(), ErrorKind::Passphrase | ErrorKind::Usage) => {
                Ok(Err(cause.into()))
            }
            Err(cause) => Err(cause.into()),
        }
    })
}

/// A mistake in typing, which is worth another try.
type Typed<T> = Result<T, Failure>;

fn with_retries<T>(mut attempt: impl FnMut() -> Result<Typed<T>, Failure>) -> Result<T, Failure> {
    for _ in 1..TRIES {
        match attempt()? {
            Err(Failure::Failed(mistake)) => say(&mistake),
            Err(Failure::Library(mistake)) => say(&mistake.to_string()),
            outcome => return outcome,
        }
    }
    attempt()?
}

fn say(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

fn ask(prompt: &str) -> Result<Zeroizing<String>, Failure> {
    rpassword::prompt_password(prompt).map(Zeroizing::new).map_err(|cause| match cause.kind() {
        io::ErrorKind::Interrupted => Failure::Interrupted,
        _ => Failure::Failed(format!(
            "cannot ask for the passphrase: {cause}\n\
                 hint: without a terminal, use --passphrase-file or --passphrase-command"
        )),
    })
}

pub fn from_file(path: &Path) -> Result<Passphrase, Failure> {
    let origin = format!("the passphrase file {}", show(path));
    let bytes = File::open(path)
        .and_then(read_bounded)
        .map_err(|cause| Failure::Failed(format!("cannot read {origin}: {cause}")))?;
    decode(&bytes, &origin)
}

fn from_command(line: &OsStr) -> Result<Passphrase, Failure> {
    let failed = |cause| Failure::Failed(format!("cannot run the passphrase command: {cause}"));
    let (mut command, output) = Producer::start(line).map_err(failed)?;
    let bytes = read_bounded(output).map_err(failed)?;
    let status = loop {
        if let Some(status) = command.status().map_err(failed)? {
            break status;
        }
    };
    if !status.success() && bytes.len() <= MAX_LEN {
        return Err(Failure::Failed(format!(
            "the passphrase command failed ({status}); run it by itself to see why"
        )));
    }
    decode(&bytes, "the output of the passphrase command")
}

/// Reads one byte past the limit, into a buffer that never grows and so leaves no copy.
fn read_bounded(reader: impl Read) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(MAX_LEN + 2));
    reader.take(MAX_LEN as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn decode(bytes: &[u8], origin: &str) -> Result<Passphrase, Failure> {
    if bytes.len() > MAX_LEN {
        return Err(Failure::usage(format!("{origin} is over 64 KiB, too long for a passphrase")));
    }
    Passphrase::from_file_contents(bytes)
        .map_err(|cause| Failure::usage(format!("{origin}: {cause}")))
}
