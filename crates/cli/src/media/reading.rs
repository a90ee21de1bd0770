//! `--one-by-one` for the commands that read a set.

use std::path::{Path, PathBuf};

use tercet_archive::{MediaOptions, MediaSet, Set, VerifyReport};

use crate::args::SourceArgs;
use crate::media::args::MediaArgs;
use crate::open;
use crate::outcome::{Failure, Outcome, Status};
use crate::terminal::Terminal;

const SCRATCH_ENDING: &str = "tercet-scratch";

/// The first source is where the media take turns.
fn options(source: &SourceArgs, scratch: PathBuf) -> MediaOptions {
    let mut sources = source.sources.iter().cloned();
    let mut options = MediaOptions::new(sources.next().unwrap_or_default(), scratch);
    options.other_sources = sources.collect();
    options
}

/// For `verify` and `repair`, which have no output to keep the copies beside.
pub fn check_options(
    source: &SourceArgs,
    media: &MediaArgs,
    terminal: &Terminal,
) -> Result<MediaOptions, Failure> {
    // The copies must be removed after Ctrl-C.
    terminal.cancel_on_signals()?;
    Ok(options(source, media.scratch.clone().unwrap_or_else(std::env::temp_dir)))
}

/// Calls `verify` with the set in the sources. With `--one-by-one` it gets the first media that
/// restore the set, and the others are checked afterwards.
pub fn verify_media(
    source: &SourceArgs,
    media: &MediaArgs,
    terminal: &Terminal,
    mut verify: impl FnMut(&mut Set) -> Result<VerifyReport, Failure>,
) -> Result<VerifyReport, Failure> {
    let (selection, control) = (source.selection(), &terminal.control);
    let Some(changer) = media.changer(terminal)? else {
        return verify(&mut Set::open(&source.sources, &selection, control)?);
    };
    let options = check_options(source, media, terminal)?;
    tercet_archive::verify_one_by_one_with(&options, &selection, &*changer, control, |set| {
        terminal.end_progress();
        verify(set)
    })
}

/// Asks for the media, and calls `restore` with the last one inserted. `output` is the folder that
/// it writes to, or the current one.
pub fn restore_from_media(
    source: &SourceArgs,
    media: &MediaArgs,
    output: &Path,
    terminal: &Terminal,
    restore: impl FnOnce(&Set) -> Outcome,
) -> Outcome {
    let changer = media.changer(terminal)?.ok_or_else(|| Failure::usage("give --one-by-one"))?;
    let options = options(source, media.scratch.clone().unwrap_or_else(|| scratch_beside(output)));
    terminal.cancel_on_signals()?;
    let mut gathered =
        MediaSet::gather(&options, &source.selection(), &*changer, &terminal.control)?;
    terminal.end_progress();
    open::unlock(gathered.set(), &source.secret)?;
    let status = restore(gathered.set())?;
    if status != Status::Failed {
        gathered.finish()?;
    }
    Ok(status)
}

/// The name is the same in every run, so that an interrupted one can go on.
fn scratch_beside(output: &Path) -> PathBuf {
    // Beside the top folder of a drive is another drive.
    let is_top = tercet_platform::disk::is_mount_point(output).unwrap_or(false);
    match output.file_name().filter(|_| !is_top) {
        Some(name) => {
            let name: String = name.to_string_lossy().chars().take(50).collect();
            output.with_file_name(format!(".{name}.{SCRATCH_ENDING}"))
        }
        None => output.join(format!(".unpack.{SCRATCH_ENDING}")),
    }
}
