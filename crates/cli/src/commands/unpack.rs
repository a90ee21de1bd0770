//! `tercet unpack`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use serde_json::{Value, json};
use tercet_archive::{
    Archive, Error, FailureReason, SurveyedSet, UnpackAction, UnpackFailure, UnpackOptions,
    UnpackReport, Wanted,
};
use tercet_text::{count, show};

use crate::all::{AllArgs, Patterns, Sweep};
use crate::args::{SourceArgs, ViewArgs};
use crate::context::Context;
use crate::json::set_path;
use crate::media::{MediaArgs, restore_from_media};
use crate::open;
use crate::outcome::{Failure, Outcome, Status};
use crate::stdout::{self, TextOnly};
use crate::words;

const EXAMPLES: &str = "\
Examples:
  # Any two of the three places restore everything
  tercet unpack drive1 drive3 -o restored
  # A manifest leads to the other places. Take only some files
  tercet unpack drive1/photos.manifest --only \"*.jpg\" -o some
  # Finish an unpack that was interrupted
  tercet unpack drive1 drive3 --skip-existing -o restored
  # Hand everything to another program
  tercet unpack drive1 drive3 --tar > photos.tar

Damage is corrected while reading, and the pieces are not changed. If a file is damaged too badly,
what is left of it is written as NAME.partial, and the exit status is 1.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct UnpackArgs {
    /// The folder to restore into [default: the current folder], or - to write one file or a stream
    /// to standard output
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub output: Option<PathBuf>,
    /// Restore only what matches, such as '*.jpg' or 'photos/2025'. May be repeated
    #[arg(long, value_name = "GLOB")]
    pub only: Vec<String>,
    /// Leave out what matches, such as '*.tmp'. May be repeated
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,
    /// Replace existing files
    #[arg(long)]
    pub force: bool,
    /// Keep existing files, and restore the rest
    #[arg(long, conflicts_with = "force")]
    pub skip_existing: bool,
    /// Write a tar archive to standard output
    #[arg(long, conflicts_with_all = ["skip_existing", "dry_run", "json"])]
    pub tar: bool,
    /// Show what would be read, created and replaced, and write nothing
    #[arg(long, conflicts_with = "one_by_one")]
    pub dry_run: bool,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub view: ViewArgs,
    #[command(flatten)]
    pub all: AllArgs,
    #[command(flatten)]
    pub source: SourceArgs,
    #[command(flatten)]
    pub media: MediaArgs,
}

pub enum Destination<'a> {
    Folder(&'a Path),
    /// One file's bytes on standard output.
    File,
    /// A tar on standard output.
    Tar,
}

impl UnpackArgs {
    pub fn destination(&self) -> Result<Destination<'_>, Failure> {
        let is_stdout = self.output.as_deref() == Some(Path::new("-"));
        if self.tar && (is_stdout || self.output.is_none()) {
            Ok(Destination::Tar)
        } else if self.tar {
            Err(Failure::usage("--tar writes to standard output; use > FILE in place of -o"))
        } else if is_stdout && (self.json || self.dry_run || self.skip_existing) {
            Err(Failure::usage("--json, --dry-run and --skip-existing need a folder, not -o -"))
        } else if is_stdout {
            Ok(Destination::File)
        } else {
            Ok(Destination::Folder(self.output.as_deref().unwrap_or(Path::new("."))))
        }
    }

    pub fn options(&self) -> UnpackOptions {
        let mut options = UnpackOptions::default();
        options.only.clone_from(&self.only);
        options.exclude.clone_from(&self.exclude);
        options.force = self.force;
        options.skip_existing = self.skip_existing;
        options.keep.extend(self.source.secret.passphrase_file.clone());
        options
    }
}

pub fn run(args: &UnpackArgs, context: &Context) -> Outcome {
    let destination = args.destination()?;
    if args.all.is_given {
        return unpack_all(destination, args, context);
    }
    if matches!(destination, Destination::Tar) && io::stdout().is_terminal() {
        return Err(stdout::refuse_terminal("a tar archive"));
    }
    let view = args.view.at.unwrap_or_default();
    if args.media.one_by_one {
        let output =
            if let Destination::Folder(folder) = destination { folder } else { Path::new(".") };
        let restore = |set: &Archive| restore(set, destination, args, context);
        let wanted = Wanted::Files { view, only: &args.only, exclude: &args.exclude };
        return restore_from_media(&args.source, &args.media, wanted, output, context, restore);
    }
    restore(&open::open_checked(&args.source, view, context)?, destination, args, context)
}

/// Gives each set a folder of its name.
fn unpack_all(destination: Destination<'_>, args: &UnpackArgs, context: &Context) -> Outcome {
    let Destination::Folder(top) = destination else {
        return Err(Failure::usage(
            "--all gives each set a folder, so it takes no --tar and no -o -",
        ));
    };
    let sweep = Sweep { one_by_one: args.media.one_by_one, ..Sweep::new(&args.source, args.json) };
    let (survey, patterns) = (sweep.survey(context)?, Patterns::new(&args.only));
    // What one set restores must not replace the files of another.
    let real_top = tercet_platform::path::canonicalize(top).ok();
    let set_files = survey.sets.iter().flat_map(SurveyedSet::local_files);
    let is_at_risk = |file: &PathBuf| {
        args.force
            && real_top
                .as_ref()
                .is_some_and(|top| file.starts_with(top) && file.parent() != Some(top))
    };
    let set_files: Vec<PathBuf> = set_files.filter(is_at_risk).collect();
    let status = sweep.run_on(&survey, context, |context| {
        let set = Archive::Set(Box::new(open::open_unlocked(&args.source, context)?));
        let Some(member) = context.member() else { return Ok(Status::Failed) };
        let (folder, mut options) = (top.join(&member.folder), args.options());
        let Some(only) = patterns.for_set(&set, context)? else {
            if args.json {
                context.report_json(&to_json(&set, &folder, &Ok(UnpackReport::default())));
            }
            return Ok(Status::Done);
        };
        options.only = only;
        options.keep.extend_from_slice(&set_files);
        if args.dry_run {
            // Below a folder that is yet to be made, all is as new as in that folder.
            return dry_run(
                &set,
                [&folder, if top.exists() { &folder } else { top }],
                &options,
                args,
                context,
            );
        }
        tercet_archive::create_target(top)?;
        to_folder(&set, &folder, &options, args, context).map(|()| Status::Done)
    })?;
    patterns.require_matches().map(|()| status)
}

fn restore(
    set: &Archive,
    destination: Destination<'_>,
    args: &UnpackArgs,
    context: &Context,
) -> Outcome {
    match destination {
        Destination::Folder(folder) if args.dry_run => {
            return dry_run(set, [folder; 2], &args.options(), args, context);
        }
        Destination::Folder(folder) => to_folder(set, folder, &args.options(), args, context)?,
        Destination::File if io::stdout().is_terminal() => to_terminal(set, args, context)?,
        Destination::File => {
            stdout::write_checked(|out| set.unpack_to_writer(out, &args.options()))?
        }
        Destination::Tar => stdout::write_checked(|out| set.unpack_to_tar(out, &args.options()))?,
    }
    Ok(Status::Done)
}

fn to_folder(
    set: &Archive,
    folder: &Path,
    options: &UnpackOptions,
    args: &UnpackArgs,
    context: &Context,
) -> Result<(), Failure> {
    context.cancel_on_signals()?;
    let outcome = set.unpack(folder, options);
    let report = outcome.as_ref().map_or_else(|error| error.partial_report(), Some);
    if args.json {
        context.report_json(&to_json(set, folder, &outcome));
    } else if let Some(report) = report {
        let (what, time) = (summary(report, folder), context.elapsed());
        context.summarise(&format!("Restored {what} in {time}.{}\n", side_counts(report)));
    }
    let state = "the files that were finished are in";
    outcome.map(drop).map_err(|error| Failure::while_writing(error, state, [folder]))
}

/// Text may be read on a terminal. Other bytes could change its settings.
fn to_terminal(set: &Archive, args: &UnpackArgs, context: &Context) -> Result<(), Failure> {
    context.hide_progress();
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
    let older = Some(report.older_versions).filter(|it| *it > 0);
    let older = older.map(|it| {
        format!(
            "\nNot restored: {}, which list --versions shows and --at N restores.",
            count(it, "older version")
        )
    });
    lines
        .map(|(label, number)| format!("\n{label}: {}.", count(number, "item")))
        .chain(older)
        .collect()
}

/// It looks at `model` for what is in `folder`.
fn dry_run(
    set: &Archive,
    [folder, model]: [&Path; 2],
    options: &UnpackOptions,
    args: &UnpackArgs,
    context: &Context,
) -> Outcome {
    let mut out = BufWriter::new(io::stdout());
    let mut actions = Vec::new();
    let outcome = set.unpack_dry_run(model, options, |path, action| {
        if args.json {
            let mut value = json!({"action": action_name(action)});
            set_path(&mut value, "path", path);
            actions.push(value);
        } else if !context.quiet {
            writeln!(out, "{:7} {}", action_name(action), show(folder.join(path)))?;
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
        context.report_json(&value);
    } else if let Some(report) = report.filter(|_| !context.quiet) {
        context.report(&to_text(report, folder));
    }
    if let Some((report, free_space)) = report.zip(free_space)
        && report.contents.bytes > free_space
    {
        let [needed, free] = [report.contents.bytes, free_space].map(words::size);
        context.warn(format_args!("the files take {needed}, and {} has {free} free", show(folder)));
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
    let pieces: Vec<String> = report.reads.iter().map(show).collect();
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

/// "3 files and 1 folder, 1.2 MiB, into out".
pub(crate) fn summary(report: &UnpackReport, folder: &Path) -> String {
    let contents = words::contents_with_folders(report.contents, report.folders);
    let folder = if folder == Path::new(".") { "the current folder".into() } else { show(folder) };
    format!("{contents}, into {folder}")
}

pub fn to_json(set: &Archive, folder: &Path, outcome: &Result<UnpackReport, Error>) -> Value {
    let nothing = UnpackReport::default();
    let report =
        outcome.as_ref().unwrap_or_else(|error| error.partial_report().unwrap_or(&nothing));
    let mut value = words::archive_json(set);
    set_path(&mut value, "target", folder);
    value["dry_run"] = false.into();
    value["status"] = if outcome.is_ok() { "done" } else { "failed" }.into();
    value["error"] = outcome.as_ref().err().map(Error::to_string).into();
    value["contents"] = json!({
        "entries": report.contents.entries,
        "files": report.contents.files,
        "folders": report.folders,
        "bytes": report.contents.bytes,
    });
    value["replaced"] = report.replaced.into();
    value["skipped"] = report.skipped.into();
    value["changed"] = report.changed.into();
    value["left_out"] = report.left_out.into();
    if matches!(set, Archive::Series(_)) {
        value["older_versions"] = report.older_versions.into();
    }
    value["needs_repair"] = report.needs_repair.into();
    value["failed"] = report.failed.into();
    value["failures"] = report.failures.iter().map(failure_json).collect();
    value
}

fn failure_json(failure: &UnpackFailure) -> Value {
    let mut value = json!({});
    set_path(&mut value, "path", &failure.path);
    value["reason"] = match failure.reason {
        FailureReason::Lost => "lost",
        FailureReason::Exists => "exists",
        FailureReason::ChangedCopy => "changed_copy",
        _ => "refused",
    }
    .into();
    value
}
