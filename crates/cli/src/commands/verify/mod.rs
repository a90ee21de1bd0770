//! `tercet verify`.

use std::cell::Cell;
use std::path::PathBuf;

use clap::{ArgGroup, Args, ValueHint};
use tercet_archive::{Archive, ErrorKind, FoundSeries, Health, Set, Unlock, View};
use tercet_text::show;

use crate::all::{AllArgs, Sweep};
use crate::args::{SourceArgs, ViewArgs};
use crate::choice::ChoiceArgs;
use crate::commands::verify::against::compare;
use crate::commands::verify::report::{Scope, to_json, to_text};
use crate::context::Context;
use crate::media::{MediaArgs, verify_media};
use crate::open;
use crate::outcome::{Failure, Outcome, Status};

pub mod against;
pub mod report;

const ORIGINALS: &str = "originals";
const AGAINST: &str = "Comparing with the originals";

const EXAMPLES: &str = "\
Examples:
  # Read every byte of every piece. No passphrase is needed
  tercet verify drive1 drive2 drive3
  # Before you delete the originals, compare them with the set
  tercet verify drive1 drive2 drive3 --against photos
  # Check every set on these drives
  tercet verify --all drive1 drive2 drive3
  # Check one drive, while the others are away
  tercet verify --partial drive3

Exit status:
  0  no damage found
  3  everything can be restored, but a piece is damaged, missing or was not read
  1  the set cannot be restored from these sources; with --partial, any damage
With --against or --files-from:
  0  no damage found, and everything on disk is in the set, unchanged
  3  only metadata differs, or some files are only in the set, or the set is damaged
  1  something on disk is not in the set, or differs from it: do not delete it";

#[derive(Args)]
#[command(after_help = EXAMPLES, mut_arg("at", |at| at.requires(ORIGINALS)))]
pub struct VerifyArgs {
    /// Check only the pieces in the sources, such as one drive alone
    #[arg(long, conflicts_with = "one_by_one")]
    pub partial: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub all: AllArgs,
    #[command(flatten)]
    pub source: SourceArgs,
    #[command(flatten)]
    pub against: AgainstArgs,
    #[command(flatten)]
    pub view: ViewArgs,
    #[command(flatten)]
    pub media: MediaArgs,
}

#[derive(Args)]
#[command(group(ArgGroup::new(ORIGINALS).args(["paths", "files_from"]).multiple(true).conflicts_with_all(["partial", "is_given"])))]
#[command(mut_group("ChoiceArgs", |options| options.requires(ORIGINALS)))]
pub struct AgainstArgs {
    /// Also compare the set with these files and folders, given as they were to pack
    #[arg(long = "against", value_name = "PATH", num_args = 1..)]
    #[arg(value_hint = ValueHint::AnyPath, help_heading = AGAINST)]
    pub paths: Vec<PathBuf>,
    #[command(flatten, next_help_heading = AGAINST)]
    pub choice: ChoiceArgs,
}

impl AgainstArgs {
    pub fn is_given(&self) -> bool {
        !self.paths.is_empty() || !self.choice.files_from.is_empty()
    }
}

pub fn run(args: &VerifyArgs, context: &Context) -> Outcome {
    if args.against.is_given() {
        return compare(args, context);
    }
    let (partial, one_by_one) = (args.partial, args.media.one_by_one);
    let sweep = Sweep {
        partial,
        one_by_one,
        needs_every_source: true,
        needs_every_set: !partial,
        ..Sweep::new(&args.source, args.json)
    };
    if args.all.is_given {
        return sweep.run(context, |it| verify(args, it));
    }
    let Some(series) = sweep.series(context)? else { return verify(args, context) };
    let status = sweep.run_on_series(&series, false, context, |it| verify(args, it))?;
    if status == Status::NeedsAttention && !args.json && !partial {
        context.remark("hint: without --set, a repair command covers all sets of the series");
    }
    if partial { Ok(status) } else { check_membership(series, context).map(|()| status) }
}

/// Only the index shows whether the sets still belong together. Where it cannot be read, the sets' own reports say why.
fn check_membership(mut series: Box<FoundSeries>, context: &Context) -> Result<(), Failure> {
    let is_locked = series.needs_passphrase()
        && !context.passphrases().borrow().iter().any(|it| series.unlock(it).is_ok());
    match (!is_locked).then(|| series.open(View::Everything)) {
        Some(Ok(Archive::Series(series))) => Ok(series.check_sets()?),
        Some(Err(error))
            if !matches!(
                error.kind(),
                ErrorKind::TooFewPieces | ErrorKind::DataLost | ErrorKind::NotFound
            ) =>
        {
            Err(error.into())
        }
        _ => Ok(()),
    }
}

fn verify(args: &VerifyArgs, context: &Context) -> Outcome {
    let scope = if args.partial { Scope::Partial } else { Scope::WholeSet };
    let is_locked = Cell::new(false);
    let unlock = |set: &mut Set| match open::unlock_as_given(set, &args.source.secret, context) {
        // One of many sets may have another passphrase, and its pieces can be checked without it.
        Err(Failure::Library(cause))
            if cause.kind() == ErrorKind::Passphrase && context.member().is_some() =>
        {
            context.warn(format_args!(
                "{} has another passphrase, so it is checked without one",
                show(set.description().name)
            ));
            is_locked.set(true);
            Ok(())
        }
        outcome => outcome,
    };
    let report = if args.partial {
        let mut selection = args.source.selection(context);
        selection.sources_only = true;
        let mut set = Set::open(&args.source.sources, &selection, &context.control)?;
        unlock(&mut set)?;
        set.verify_partial()?
    } else {
        verify_media(&args.source, &args.media, context, |set| {
            unlock(set)?;
            Ok(set.verify()?)
        })?
    };
    if args.json {
        context.report_json(&to_json(&report, scope));
    } else if !context.quiet || report.health != Health::Sound || report.left_out_count > 0 {
        context.report(&to_text(&report, scope, context));
    }
    context.set_result([match report.health {
        Health::Sound => "no damage found",
        Health::Unrestorable => "cannot be restored from these sources",
        _ if report.needs_repair() => "needs repair",
        _ => "not all was read",
    }]);
    Ok(match (report.health, scope) {
        (Health::Sound, _) if is_locked.get() => Status::NeedsAttention,
        (Health::Sound, _) => Status::Done,
        (Health::Damaged, Scope::WholeSet) => Status::NeedsAttention,
        _ => Status::Failed,
    })
}
