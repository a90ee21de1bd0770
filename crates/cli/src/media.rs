//! `--one-by-one`: its options, the two ways to change a medium, and reading a set that way.

use std::cell::RefCell;
use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use clap::{Args, ValueHint};
use tercet_archive::{
    Archive, Insertion, MediaArchive, MediaChanger, MediaOptions, MediumRequest, MediumUse, Set,
    Unlock, VerifyReport, Wanted,
};
use tercet_platform::stdio::{self, InterruptibleReader};
use tercet_text::show;

use crate::args::SourceArgs;
use crate::context::Context;
use crate::open;
use crate::outcome::{Failure, Outcome, Status};
use crate::reporter::read_line;

const MEDIA: &str = "One medium at a time";

#[derive(Args)]
pub struct MediaArgs {
    /// Ask for one medium after another, all at the same place
    #[arg(long, help_heading = MEDIA)]
    pub one_by_one: bool,
    /// Run this shell command before and after each medium, and do not prompt. It gets TERCET_EVENT
    /// (insert or eject), TERCET_PLACE, TERCET_MEDIUM, TERCET_PIECE, TERCET_VOLUME and TERCET_LABEL
    #[arg(long, value_name = "CMD", requires = "one_by_one", help_heading = MEDIA)]
    pub change_command: Option<OsString>,
    /// Where to keep what was read from earlier media [default: beside the output]
    #[arg(long, value_name = "DIR", requires = "one_by_one", value_hint = ValueHint::DirPath, help_heading = MEDIA)]
    pub scratch: Option<PathBuf>,
}

impl MediaArgs {
    /// The options, for a hint to repeat.
    pub fn words(&self) -> Vec<OsString> {
        let command =
            self.change_command.iter().flat_map(|line| ["--change-command".into(), line.clone()]);
        self.one_by_one.then(|| "--one-by-one".into()).into_iter().chain(command).collect()
    }

    /// Whoever changes the media, or `None` without `--one-by-one`. Fails if there is nobody.
    pub fn changer<'a>(
        &self,
        context: &'a Context,
    ) -> Result<Option<Box<dyn MediaChanger + 'a>>, Failure> {
        if !self.one_by_one {
            return Ok(None);
        }

        Ok(match &self.change_command {
            Some(line) => Some(Box::new(ChangeCommand { line: line.clone(), context })),
            None => Some(Box::new(Prompt::open(context)?)),
        })
    }
}

/// For a dry run, which asks for no medium.
pub fn no_changer<'a>() -> Box<dyn MediaChanger + 'a> {
    Box::new(NoMedia)
}

struct NoMedia;

impl MediaChanger for NoMedia {
    fn insert(&self, _: &MediumRequest) -> io::Result<Insertion> {
        Ok(Insertion::NoMoreMedia)
    }

    fn eject(&self, _: &MediumRequest) -> io::Result<()> {
        Ok(())
    }
}

pub struct ChangeCommand<'a> {
    pub line: OsString,
    pub context: &'a Context,
}

impl ChangeCommand<'_> {
    /// Values go in the environment, so that no name is ever read as shell code.
    fn run(&self, event: &str, request: &MediumRequest) -> io::Result<ExitStatus> {
        self.context.end_progress();
        let volume = request.volume.map(|volume| volume.to_string());
        tercet_platform::process::shell_command(&self.line)
            .env("TERCET_EVENT", event)
            .env("TERCET_PLACE", &request.place)
            .env("TERCET_MEDIUM", request.number.to_string())
            .env("TERCET_PIECE", request.piece.as_deref().unwrap_or_default())
            .env("TERCET_VOLUME", volume.unwrap_or_default())
            .env("TERCET_LABEL", request.label.as_deref().unwrap_or_default())
            // Standard output may be carrying a restored stream, or JSON.
            .stdout(io::stderr())
            .status()
    }
}

fn failure(status: ExitStatus) -> io::Error {
    io::Error::other(format!("the change command failed ({status})"))
}

impl MediaChanger for ChangeCommand<'_> {
    fn insert(&self, request: &MediumRequest) -> io::Result<Insertion> {
        match self.run("insert", request)? {
            status if status.success() => Ok(Insertion::Inserted),
            status if status.code().is_some() && request.purpose == MediumUse::Read => {
                Ok(Insertion::NoMoreMedia)
            }
            status => Err(failure(status)),
        }
    }

    fn eject(&self, request: &MediumRequest) -> io::Result<()> {
        let status = self.run("eject", request)?;
        if status.success() { Ok(()) } else { Err(failure(status)) }
    }

    fn report(&self, line: &str) {
        if !self.context.quiet {
            self.context.end_progress();
            // With standard error gone, the work can still go on.
            let _ = writeln!(io::stderr(), "{line}");
        }
    }
}

pub struct Prompt<'a> {
    answers: RefCell<InterruptibleReader>,
    context: &'a Context,
}

impl<'a> Prompt<'a> {
    pub fn open(context: &'a Context) -> Result<Self, Failure> {
        let input = if io::stdin().is_terminal() {
            stdio::raw_stdin().ok()
        } else if io::stderr().is_terminal() {
            stdio::open_terminal().ok()
        } else {
            None
        };
        let input = input.ok_or_else(|| {
            Failure::usage(
                "--one-by-one asks for each medium, and there is no terminal to ask at; run it in \
                 a terminal, or give --change-command",
            )
        })?;
        Ok(Self { answers: RefCell::new(InterruptibleReader::new(input)), context })
    }

    fn say(&self, text: &str) -> io::Result<()> {
        self.context.end_progress();
        io::stderr().write_all(text.as_bytes())
    }
}

fn question(request: &MediumRequest) -> String {
    let (place, label) = (show(&request.place), request.label.as_deref().unwrap_or_default());
    let (medium, instead) = match request.purpose {
        MediumUse::Read if !label.is_empty() => {
            (format!("the medium {label}"), "if you do not have it")
        }
        MediumUse::Read => ("a medium of the set".to_owned(), "if there are no more"),
        MediumUse::Repair => (format!("the medium {label}, or a new one,"), "to stop"),
        MediumUse::RemoveOldSet => (
            format!("the medium {label} again, to delete the old set from it,"),
            "to leave that there",
        ),
        _ => (format!("a new medium for {label}"), "to stop"),
    };
    format!("Insert {medium} at {place} and press Enter, or type q {instead}: ")
}

impl MediaChanger for Prompt<'_> {
    fn insert(&self, request: &MediumRequest) -> io::Result<Insertion> {
        loop {
            self.say(&question(request))?;
            let Some(answer) =
                read_line(&mut self.answers.borrow_mut(), &self.context.control.cancel)?
            else {
                return self.say("\n").map(|()| Insertion::NoMoreMedia);
            };
            match answer.as_str() {
                "" | "y" | "yes" => return Ok(Insertion::Inserted),
                "q" | "quit" | "n" | "no" | "done" => return Ok(Insertion::NoMoreMedia),
                _ => {}
            }
        }
    }

    fn eject(&self, request: &MediumRequest) -> io::Result<()> {
        let label = request.label.as_ref().filter(|_| request.purpose != MediumUse::Read);
        let label = label.map(|label| format!(" Label it: {label}")).unwrap_or_default();
        self.say(&format!("You can unmount and remove medium {} now.{label}\n", request.number))
    }

    fn report(&self, line: &str) {
        // The next question fails too if this does.
        let _ = self.say(&format!("{line}\n"));
    }

    fn is_interactive(&self) -> bool {
        true
    }
}

const SCRATCH_ENDING: &str = "tercet-scratch";

/// The first source is where the media take turns.
fn media_options(source: &SourceArgs, scratch: PathBuf) -> MediaOptions {
    let mut sources = source.sources.iter().cloned();
    let mut media_options = MediaOptions::new(sources.next().unwrap_or_default(), scratch);
    media_options.other_sources = sources.collect();
    media_options
}

/// For `verify` and `repair`, which have no output to keep the copies beside.
pub fn check_options(
    source: &SourceArgs,
    media: &MediaArgs,
    context: &Context,
) -> Result<MediaOptions, Failure> {
    // The copies must be removed after Ctrl-C.
    context.cancel_on_signals()?;
    Ok(media_options(source, media.scratch.clone().unwrap_or_else(std::env::temp_dir)))
}

/// Calls `verify` with the set in the sources. With `--one-by-one` it gets the first media that
/// restore the set, and the others are checked afterwards.
pub fn verify_media(
    source: &SourceArgs,
    media: &MediaArgs,
    context: &Context,
    mut verify: impl FnMut(&mut Set) -> Result<VerifyReport, Failure>,
) -> Result<VerifyReport, Failure> {
    let (selection, control) = (source.selection(context), &context.control);
    let Some(changer) = media.changer(context)? else {
        return verify(&mut Set::open(&source.sources, &selection, control)?);
    };
    let media_options = check_options(source, media, context)?;
    tercet_archive::verify_one_by_one_with(&media_options, &selection, &*changer, control, |set| {
        context.end_progress();
        verify(set)
    })
}

/// Asks for the media, and calls `restore` with the last one inserted. `output` is the folder that
/// it writes to, or the current one, and `patterns` are those of `--only` and `--exclude`.
pub fn restore_from_media(
    source: &SourceArgs,
    media: &MediaArgs,
    wanted: Wanted<'_>,
    output: &Path,
    context: &Context,
    restore: impl FnOnce(&Archive) -> Outcome,
) -> Outcome {
    let changer = media.changer(context)?.ok_or_else(|| Failure::usage("give --one-by-one"))?;
    let media_options =
        media_options(source, media.scratch.clone().unwrap_or_else(|| scratch_beside(output)));
    context.cancel_on_signals()?;
    let unlock = |set: &mut dyn Unlock| {
        context.end_progress();
        open::unlock(set, &source.secret, context)
    };
    let (selection, control) = (source.selection(context), &context.control);
    let gathered =
        MediaArchive::gather(&media_options, &selection, wanted, &*changer, control, unlock)?;
    open::tell_newest(gathered.archive(), context);
    let status = restore(gathered.archive())?;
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
