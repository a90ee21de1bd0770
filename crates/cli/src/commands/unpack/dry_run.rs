//! `tercet unpack --dry-run`.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde_json::json;
use tercet_archive::{Set, UnpackAction, UnpackReport};

use crate::commands::unpack::args::UnpackArgs;
use crate::commands::unpack::json::to_json;
use crate::commands::unpack::summary::summary;
use crate::json::{pretty, set_path};
use crate::outcome::{Outcome, Status};
use crate::terminal::Terminal;
use crate::words::{self, shown};

pub fn run(set: &Set, folder: &Path, args: &UnpackArgs, terminal: &Terminal) -> Outcome {
    let mut out = BufWriter::new(io::stdout());
    let mut actions = Vec::new();
    let outcome = set.unpack_dry_run(folder, &args.options(), |path, action| {
        if args.json {
            let mut value = json!({"action": action_name(action)});
            set_path(&mut value, "path", path);
            actions.push(value);
        } else if !terminal.quiet {
            writeln!(out, "{:7} {}", action_name(action), shown(folder.join(path)))?;
        }
        Ok(())
    });
    out.flush()?;
    let report = outcome.as_ref().map_or_else(|error| error.partial_report(), Some);
    let free_space = free_space(folder);
    if args.json {
        let mut value = to_json(set, folder, &outcome);
        value["dry_run"] = true.into();
        value["reads"] = report.iter().flat_map(|report| report.reads.clone()).collect();
        value["free_space"] = free_space.into();
        value["actions"] = actions.into();
        terminal.report(&pretty(&value));
    } else if let Some(report) = report.filter(|_| !terminal.quiet) {
        terminal.report(&to_text(report, folder));
    }
    if let Some((report, free_space)) = report.zip(free_space)
        && report.contents.bytes > free_space
    {
        let [needed, free] = [report.contents.bytes, free_space].map(words::size);
        terminal
            .warn(format_args!("the files take {needed}, and {} has {free} free", shown(folder)));
    }
    outcome?;
    Ok(Status::Done)
}

fn action_name(action: UnpackAction) -> &'static str {
    match action {
        UnpackAction::Create => "create",
        UnpackAction::Replace => "replace",
        UnpackAction::Merge => "merge",
        UnpackAction::Skip => "skip",
        _ => "fail",
    }
}

fn free_space(folder: &Path) -> Option<u64> {
    let space =
        folder.ancestors().find_map(|path| tercet_platform::disk::space(&path.join(".")).ok());
    space.map(|space| space.available)
}

fn to_text(report: &UnpackReport, folder: &Path) -> String {
    let pieces: Vec<String> = report.reads.iter().map(shown).collect();
    format!(
        "Would read {}.\nWould restore {}: {} replaced, {} skipped, {} not restored.\n\
         Dry run: nothing was written, and no file's data was checked.\n",
        pieces.join(", "),
        summary(report, folder),
        report.replaced,
        report.skipped,
        report.failed
    )
}
