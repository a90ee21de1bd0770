//! Gets a passphrase from a file or from the user. It never travels on the command line.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use tercet_archive::Passphrase;
use zeroize::Zeroizing;

use crate::args::PassphraseArgs;
use crate::outcome::Failure;
use crate::words::shown;

const MAX_FILE_LEN: usize = 64 << 10;

/// The passphrase that the options give, if any. A new one is asked for twice.
pub fn given(args: &PassphraseArgs, is_new: bool) -> Result<Option<Passphrase>, Failure> {
    if let Some(path) = &args.passphrase_file {
        return from_file(path).map(Some);
    }
    let passphrase = args.passphrase.then(|| ask("Passphrase: ")).transpose()?;
    if is_new && passphrase.is_some() && passphrase != Some(ask("The same again: ")?) {
        return Err(Failure::Failed(
            "the two passphrases differ, so nothing was packed; try again".into(),
        ));
    }
    Ok(passphrase)
}

pub fn ask(prompt: &str) -> Result<Passphrase, Failure> {
    let typed = rpassword::prompt_password(prompt).map(Zeroizing::new).map_err(|cause| {
        Failure::Failed(format!("cannot ask for the passphrase: {cause}; use --passphrase-file"))
    })?;
    Ok(Passphrase::new(&typed)?)
}

fn from_file(path: &Path) -> Result<Passphrase, Failure> {
    let name = shown(path);
    let mut bytes = Zeroizing::new(Vec::with_capacity(MAX_FILE_LEN + 2));
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_LEN as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| {
            Failure::Failed(format!("cannot read the passphrase file {name}: {cause}"))
        })?;
    if bytes.len() > MAX_FILE_LEN {
        return Err(Failure::usage(format!(
            "{name} is over 64 KiB, too long for a passphrase; check the path"
        )));
    }
    Passphrase::from_file_contents(&bytes)
        .map_err(|cause| Failure::usage(format!("{name}: {cause}")))
}
