//! `tercet repair`.

use tercet_archive::{Control, RepairOptions};

use crate::commands::repair::args::RepairArgs;
use crate::open;
use crate::outcome::{Failure, Outcome, Status};
use crate::terminal::Terminal;
use crate::words::shown;

pub fn run(args: &RepairArgs, terminal: &Terminal) -> Outcome {
    let source = &args.source;
    if args.places.iter().any(|place| place == "-") {
        return Err(Failure::usage("pieces cannot go to standard output; give -o a folder"));
    }
    if source.secret.is_given() {
        // Repairing needs none, but one that does not fit may mean the wrong set.
        open::open(source, &Control::default())?;
    }
    let mut options = RepairOptions::default();
    (options.places, options.volume_size) = (args.places.clone(), args.volume_size);
    terminal.cancel_on_signals()?;
    let report =
        tercet_archive::repair(&source.sources, &source.selection(), &options, &terminal.control);
    let places = source.sources.iter().chain(&args.places);
    let report = report.map_err(|error| {
        Failure::while_writing(error, "the set is no worse than before in", places)
    })?;

    let written = report.volumes.iter().chain(&report.manifests);
    let written: String = written.map(|path| format!("  wrote {}\n", shown(path))).collect();
    let verdict = if written.is_empty() {
        "The set is sound; nothing needed repair."
    } else {
        "The set is sound again."
    };
    terminal.summarise(&format!(
        "Set {}, ID {}\n{written}{verdict}\n",
        shown(&report.set.name),
        report.set.id
    ));
    Ok(Status::Done)
}
