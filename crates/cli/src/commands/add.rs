//! `tercet add`.

use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches, ValueHint};
use serde_json::{Value, json};
use tercet_archive::{AddOptions, AddReport, AddedSet, Addition, Amount, Changes, Unlock};
use tercet_text::{count, show};

use crate::args::parse_size;
use crate::commands::pack::inputs::Inputs;
use crate::commands::pack::report::{
    details, plan_json, plan_text, report_json, stored_len, warn_of_space,
};
use crate::commands::pack::{self, PackArgs, rescue_kit, warn_of_missing_places};
use crate::context::Context;
use crate::open;
use crate::outcome::{Failure, Outcome, Status};
use crate::passphrase;
use crate::words::{self, size};

const SERIES: &str = "The series";

const EXAMPLES: &str = "\
Examples:
  # The first run stores everything, and each later one what is new or changed
  tercet add photos --need 2 -o vault1 -o vault2 -o vault3 --index photos.index
  # What would the next run store?
  tercet add photos -o vault1 -o vault2 -o vault3 --index photos.index --dry-run
  # With the index file, the next set can go to new drives, while the old ones are away
  tercet add photos -o new1 -o new2 -o new3 --index photos.index

Options that are not given are those of the newest set, except the places and what to leave out.
What you delete from the disk stays in the series.

Exit status 3 means that an input was unreadable or changed, a place was missing, or an
earlier set is gone or lacks a piece.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_args(|arg| match arg.get_id().as_str() {
    "from_command" | "discard_old" | "no_passphrase" | "verify" => arg.hide(true),
    "paths" => arg.help("Files and folders"),
    "name" => arg.help("The name of the series [default: as in the index file, or the first input's name]"),
    "force" => arg.help("With --one-by-one: replace what an unfinished add has left on a medium"),
    _ => arg,
}))]
pub struct AddArgs {
    // First, as the other fields take their values out of the matches.
    #[command(flatten)]
    typed: Typed,
    #[command(flatten)]
    pub pack: PackArgs,
    /// Keep a copy of the index in this file, so that no old medium is needed. It shows all names
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = SERIES)]
    pub index: Option<PathBuf>,
    /// Close a set at this much new content, and go on in the next. A run that is stopped keeps its finished sets
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = SERIES)]
    pub set_size: Option<u64>,
    /// Read every file, also those whose size and times have not changed
    #[arg(long, help_heading = SERIES)]
    pub checksum: bool,
    /// Give set N up as lost, and store again what it held. May be repeated
    #[arg(long, value_name = "N", value_delimiter = ',', help_heading = SERIES)]
    pub lost: Vec<u32>,
}

/// Which of the options that have a default were typed.
struct Typed {
    level: bool,
    codec: bool,
}

impl FromArgMatches for Typed {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let is_typed = |id| matches.value_source(id) == Some(ValueSource::CommandLine);
        Ok(Self {
            level: is_typed("level"),
            codec: ["scheme", "width", "flag_form", "rounds"].into_iter().any(is_typed),
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|typed| *self = typed)
    }
}

impl Args for Typed {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}

pub fn run(args: &AddArgs, context: &Context) -> Outcome {
    let (pack, output) = (&args.pack, &args.pack.output);
    let inputs @ Inputs::Paths(_) = pack.inputs(context)? else {
        return Err(Failure::usage(
            "add compares files with an index, and a stream has no name or time; use pack for it",
        ));
    };
    if pack.media.one_by_one && args.index.is_none() {
        return Err(Failure::usage(
            "add --one-by-one reads no old medium, so it needs --index FILE to know what they hold",
        ));
    }
    let mut options = AddOptions::new(pack::options(pack, context)?);
    options.pack.codec.take_if(|_| !args.typed.codec);
    // An index file knows its name, and a list's own name is only the default.
    options.pack.name.take_if(|_| {
        pack.name.is_none()
            && args.index.as_ref().is_some_and(|it| it.metadata().is_ok_and(|it| it.len() > 0))
    });
    options.has_level = args.typed.level;
    options.spare_rescue_kit = rescue_kit().unwrap_or_default();
    (options.index, options.set_size, options.lost) =
        (args.index.clone(), args.set_size, args.lost.clone());
    (options.checksum, options.dry_run) = (args.checksum, output.dry_run);

    let changer = if output.dry_run && pack.media.one_by_one {
        Some(crate::media::no_changer())
    } else {
        pack.media.changer(context)?
    };
    let mut addition =
        Addition::prepare(inputs.paths(), &options, changer.as_deref(), &context.control)?;
    if !addition.is_first() {
        open::unlock(&mut addition, &pack.secret, context)?;
    } else if !output.dry_run {
        passphrase::for_new_set(&pack.secret)?.map_or(Ok(()), |it| addition.unlock(&it))?;
    }
    context.cancel_on_signals()?;
    let outcome = addition.run();
    let report = outcome.as_ref().map_or_else(|error| error.partial_report(), Some);
    context.end_progress();
    match report {
        Some(report) if output.json => context.report_json(&to_json(report, outcome.is_ok(), args)),
        Some(report) => context.summarise(&to_text(report, args, context)),
        None => {}
    }
    let state =
        if report.is_some() { "run it again to add the rest to" } else { "no set was added to" };
    conclude(
        &outcome.map_err(|error| Failure::while_writing(error, state, output.all_places()))?,
        args,
        context,
    )
}

fn conclude(report: &AddReport, args: &AddArgs, context: &Context) -> Outcome {
    let is_full_copy = report.unreadable + report.changed == 0;
    if !is_full_copy {
        context.warn(format_args!(
            "not all is archived: {} unreadable, {} changed; keep the originals of \
             those named above. The next add tries them again",
            report.unreadable, report.changed
        ));
    }
    report.plan.iter().for_each(|plan| warn_of_space(plan, context));
    report
        .sets
        .iter()
        .for_each(|set| warn_of_missing_places(&set.pack, &args.pack.output, context));
    let has_all_places = report.sets.iter().all(|it| it.pack.missing.is_empty())
        && report.plan.iter().all(|it| it.missing.is_empty());
    Ok(
        if is_full_copy
            && has_all_places
            && report.missing_sets.is_empty()
            && report.missing_pieces.is_empty()
        {
            Status::Done
        } else {
            Status::NeedsAttention
        },
    )
}

/// The name in JSON, the label, and the amount.
fn amounts(changes: &Changes) -> [(&'static str, &'static str, Amount); 7] {
    [
        ("new", "new", changes.new),
        ("changed", "changed", changes.changed),
        ("moved", "moved", changes.moved),
        ("gone", "gone, and kept in the series", changes.gone),
        ("copied", "copied, and not stored again", changes.copied),
        ("metadata", "with only new metadata", changes.metadata),
        ("stored_again", "stored again", changes.stored_again),
    ]
}

fn to_text(report: &AddReport, args: &AddArgs, context: &Context) -> String {
    let (name, output) = (show(&report.name), &args.pack.output);
    let shown = amounts(&report.changes)
        .into_iter()
        .enumerate()
        .filter(|(at, (.., it))| *at < 4 || it.files > 0);
    let rows = shown
        .map(|(_, (_, label, it))| vec![label.into(), count(it.files, "file"), size(it.bytes)]);
    let table = words::columns(&rows.collect::<Vec<_>>());
    let away = report
        .earlier
        .iter()
        .filter(|it| !it.is_at_hand && !it.is_lost && !report.missing_sets.contains(&it.number))
        .count();
    let mut text = match (&report.sets[..], &report.plan) {
        (_, Some(plan)) => {
            let cut = args.set_size.filter(|size| plan.contents.is_some_and(|it| it.bytes > *size));
            let cut = cut
                .map(|it| format!("It would be cut into sets of {}.\n", size(it)))
                .unwrap_or_default();
            return format!("Would add to the series {name}:\n{table}{cut}{}", plan_text(plan));
        }
        ([], None) if report.missing_sets.is_empty() && report.unreadable == 0 && away > 0 => {
            format!(
                "The inputs are as the index of the series {name} has them, so no set was written.\n"
            )
        }
        ([], None) if report.missing_sets.is_empty() && report.unreadable == 0 => {
            format!("Nothing new for the series {name}, so no set was written.\n")
        }
        ([], None) => format!("No set was added to the series {name}.\n"),
        ([first, ..], None) => {
            let last = report.sets.last().unwrap_or(first);
            let sets = if first.number == last.number {
                format!("set {}", last.number)
            } else {
                format!("sets {} to {}", first.number, last.number)
            };
            let new = if first.number == 1 { "new " } else { "" };
            let stored = size(report.sets.iter().map(|it| stored_len(&it.pack)).sum());
            format!(
                "Added {sets} to the {new}series {name}, in {stored} and {}:\n{table}{}The \
                 index takes {} in this set, before parity.\n",
                context.elapsed(),
                details(&last.pack, output),
                size(last.index_len)
            )
        }
    };
    if let Some(newest) = report.earlier.last().filter(|_| report.sets.is_empty()) {
        text += &format!("The newest is {}.\n", words::series_set(newest));
    }
    if away > 0 {
        text += &format!(
            "Not whole in these places, and taken on the word of the index: {}.\n",
            count(away, "earlier set")
        );
    }
    text
}

fn to_json(report: &AddReport, is_complete: bool, args: &AddArgs) -> Value {
    let set = |AddedSet { number, pack, index_len, .. }: &AddedSet| {
        let mut value = report_json(pack, &args.pack.output);
        (value["number"], value["index_size"]) = ((*number).into(), (*index_len).into());
        value
    };
    let amounts = amounts(&report.changes)
        .map(|(key, _, it)| (key.to_owned(), json!({"files": it.files, "bytes": it.bytes})));
    let mut changes = Value::Object(amounts.into_iter().collect());
    changes["folders"] = report.changes.folders.into();
    json!({
        "name": report.name.to_string_lossy(),
        "dry_run": args.pack.output.dry_run,
        "status": if is_complete { "done" } else { "failed" },
        "changes": changes,
        "sets": report.sets.iter().map(set).collect::<Value>(),
        "plan": report.plan.as_ref().map(plan_json),
        "newest": report.sets.last().map(|it| it.number).or(report.earlier.last().map(|it| it.number)),
        "missing_sets": report.missing_sets,
        "missing_pieces": report.missing_pieces,
        "unreadable": report.unreadable,
        "changed": report.changed,
    })
}
