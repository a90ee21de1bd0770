//! `tercet repair`.

use tercet_archive::{Control, RepairOptions};

use crate::commands::repair::args::RepairArgs;
use crate::commands::repair::summary::{Run, to_json, to_text};
use crate::media::reading::check_options;
use crate::outcome::{Failure, Outcome, Status};
use crate::terminal::Terminal;
use crate::{json, open};

pub fn run(args: &RepairArgs, terminal: &Terminal) -> Outcome {
    let source = &args.source;
    if args.places.iter().any(|place| place == "-") {
        return Err(Failure::usage("pieces cannot go to standard output; give -o a folder"));
    }
    let changer = args.media.changer(terminal)?;
    if source.secret.is_given() && changer.is_none() {
        // Repairing needs none, but one that does not fit may mean the wrong set.
        open::open(source, &Control::default())?;
    }
    let mut options = RepairOptions::default();
    options.places.clone_from(&args.places);
    options.pieces.clone_from(&args.pieces);
    options.volume_size = args.volume_size;
    options.dry_run = args.dry_run;
    options.partial = args.partial;
    options.recovery = args.recovery;
    terminal.cancel_on_signals()?;
    let (selection, control) = (source.selection(), &terminal.control);
    let outcome = if let Some(changer) = changer {
        if source.secret.is_given() {
            terminal.warn("the passphrase is not needed, and is not checked, with --one-by-one");
        }
        let media = check_options(source, &args.media, terminal)?;
        tercet_archive::repair_one_by_one(&media, &selection, &options, &*changer, control)
    } else {
        if !args.partial && args.recovery.is_none() {
            terminal.expect_steps(if args.dry_run { 1 } else { 2 });
        }
        tercet_archive::repair(&source.sources, &selection, &options, control)
    };

    let report = outcome.as_ref().map_or_else(|error| error.partial_report(), Some);
    let run =
        Run { is_dry: args.dry_run, is_complete: outcome.is_ok(), elapsed: terminal.elapsed() };
    match report {
        Some(report) if args.json => terminal.report(&json::pretty(&to_json(report, &run))),
        Some(report) if args.dry_run => terminal.report(&to_text(report, &run)),
        Some(report) => terminal.summarise(&to_text(report, &run)),
        None => {}
    }
    let places = source.sources.iter().chain(&args.places);
    outcome.map(|_| Status::Done).map_err(|error| {
        Failure::while_writing(error, "the set is no worse than before in", places)
    })
}
