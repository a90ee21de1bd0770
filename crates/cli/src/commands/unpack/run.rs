//! `tercet unpack`.

use std::path::Path;

use tercet_archive::UnpackOptions;

use crate::commands::unpack::args::UnpackArgs;
use crate::open;
use crate::outcome::{Failure, Outcome, Status};
use crate::terminal::Terminal;
use crate::words;

pub fn run(args: &UnpackArgs, terminal: &Terminal) -> Outcome {
    let set = open::open_unlocked(&args.source, &terminal.control)?;
    let mut options = UnpackOptions::default();
    (options.only, options.force) = (args.only.clone(), args.force);
    let is_to_folder = args.output != Path::new("-");
    let report = if is_to_folder {
        terminal.cancel_on_signals()?;
        set.unpack(&args.output, &options).map_err(|error| {
            Failure::while_writing(error, "only some files, all whole, are in", [&args.output])
        })?
    } else {
        set.unpack_to_writer(tercet_platform::stdio::raw_stdout()?, &options)?
    };
    terminal.end_progress();
    if report.needs_repair {
        terminal
            .warn("every byte was restored, but the set has lost protection; run `tercet repair`");
    }
    if is_to_folder {
        let (contents, folder) = (words::contents(report.contents), words::shown(&args.output));
        terminal.summarise(&format!("Restored {contents}, into {folder}.\n"));
    }
    Ok(Status::Done)
}
