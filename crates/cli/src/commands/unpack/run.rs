//! `tercet unpack`.

use std::io::{self, IsTerminal};
use std::path::Path;

use tercet_archive::{Set, UnpackReport};

use crate::commands::unpack::args::{Destination, UnpackArgs};
use crate::commands::unpack::summary::summary;
use crate::commands::unpack::{dry_run, json};
use crate::media::reading::restore_from_media;
use crate::misplaced_paths;
use crate::outcome::{Failure, Outcome, Status};
use crate::stdout::{self, TextOnly};
use crate::terminal::Terminal;
use crate::words::count;

pub fn run(args: &UnpackArgs, terminal: &Terminal) -> Outcome {
    let destination = args.destination()?;
    if matches!(destination, Destination::Tar) && io::stdout().is_terminal() {
        return Err(stdout::refuse_terminal("a tar archive"));
    }
    if args.media.one_by_one {
        let output =
            if let Destination::Folder(folder) = destination { folder } else { Path::new(".") };
        let restore = |set: &Set| restore(set, destination, args, terminal);
        return restore_from_media(&args.source, &args.media, output, terminal, restore);
    }
    restore(&misplaced_paths::open_checked(&args.source, terminal)?, destination, args, terminal)
}

fn restore(
    set: &Set,
    destination: Destination<'_>,
    args: &UnpackArgs,
    terminal: &Terminal,
) -> Outcome {
    match destination {
        Destination::Folder(folder) if args.dry_run => {
            return dry_run::run(set, folder, args, terminal);
        }
        Destination::Folder(folder) => to_folder(set, folder, args, terminal)?,
        Destination::File if io::stdout().is_terminal() => to_terminal(set, args, terminal)?,
        Destination::File => {
            stdout::write_checked(|out| set.unpack_to_writer(out, &args.options()))?
        }
        Destination::Tar => stdout::write_checked(|out| set.unpack_to_tar(out, &args.options()))?,
    }
    Ok(Status::Done)
}

fn to_folder(
    set: &Set,
    folder: &Path,
    args: &UnpackArgs,
    terminal: &Terminal,
) -> Result<(), Failure> {
    terminal.cancel_on_signals()?;
    let outcome = set.unpack(folder, &args.options());
    let report = outcome.as_ref().map_or_else(|error| error.partial_report(), Some);
    if args.json {
        terminal.report(&crate::json::pretty(&json::to_json(set, folder, &outcome)));
    } else if let Some(report) = report {
        let (what, time) = (summary(report, folder), terminal.elapsed());
        terminal.summarise(&format!("Restored {what} in {time}.{}\n", side_counts(report)));
    }
    let state = "the files that were finished are in";
    outcome.map(drop).map_err(|error| Failure::while_writing(error, state, [folder]))
}

/// Text may be read on a terminal. Other bytes could change its settings.
fn to_terminal(set: &Set, args: &UnpackArgs, terminal: &Terminal) -> Result<(), Failure> {
    terminal.hide_progress();
    let mut out = TextOnly::default();
    let outcome = set.unpack_to_writer(&mut out, &args.options());
    if out.has_refused {
        return Err(stdout::refuse_terminal("binary data"));
    }
    Ok(outcome.map(drop)?)
}

/// Further lines for the entries that were replaced, skipped or not restored, if there are any.
fn side_counts(report: &UnpackReport) -> String {
    let counts = [
        ("Replaced", report.replaced),
        ("Skipped as existing", report.skipped),
        ("Not restored", report.failed),
    ];
    let lines = counts.into_iter().filter(|(_, number)| *number > 0);
    lines.map(|(label, number)| format!("\n{label}: {}.", count(number, "item"))).collect()
}
