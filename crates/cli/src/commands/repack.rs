//! `tercet repack`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use tercet_archive::{
    Change, Codec, Description, FlagForm, PackReport, RepackOptions, Scheme, Secrecy, member_name,
    split_member,
};
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_text::count;

use crate::all::Sweep;
use crate::args::{PAPER, Rounds, SourceArgs};
use crate::commands::pack::finder::FinderArgs;
use crate::commands::pack::report::{details, dry_run, headline, print_report};
use crate::commands::pack::{LAYOUT, LayoutArgs, OutputArgs, rescue_kit};
use crate::context::Context;
use crate::open::open_unlocked;
use crate::outcome::{Failure, Outcome, Status};
use crate::passphrase;

const SECRECY: &str = "Secrecy of the new set";

const EXAMPLES: &str = "\
Examples:
  # From any two of three drives to any three of five, with a passphrase
  tercet repack drive1 drive2 --need 3 -o a -o b -o c -o d -o e --new-passphrase-file pass.txt
  # A new key in the same places, so that a stolen drive is useless with them
  tercet repack drive1 drive2 drive3 -o drive1 -o drive2 -o drive3 --force

What is not given is kept as in the old set.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct RepackArgs {
    #[command(flatten)]
    pub output: OutputArgs,
    /// Give the new set another name
    #[arg(long, value_name = "NAME")]
    pub new_name: Option<OsString>,
    #[command(flatten)]
    pub source: SourceArgs,

    #[command(flatten, next_help_heading = LAYOUT)]
    pub layout: LayoutArgs,
    /// Keep each piece in one file
    #[arg(long, conflicts_with = "volume_size")]
    pub no_volumes: bool,
    /// Write no recovery data
    #[arg(long, conflicts_with = "recovery")]
    pub no_recovery: bool,
    /// Compress again at this zstd level: 1 to 22, or -1 to -7 for speed
    #[arg(long, value_name = "L", allow_negative_numbers = true)]
    pub level: Option<i32>,
    /// Store the data uncompressed
    #[arg(long, conflicts_with = "level")]
    pub no_compress: bool,

    /// Ask for a new passphrase
    #[arg(long, group = "new_secret", help_heading = SECRECY)]
    pub new_passphrase: bool,
    /// Read the new passphrase from a text file
    #[arg(long, value_name = "FILE", group = "new_secret", help_heading = SECRECY)]
    pub new_passphrase_file: Option<PathBuf>,
    /// Remove the passphrase, so that enough pieces alone restore the new set
    #[arg(long, group = "new_secret", help_heading = SECRECY)]
    pub no_passphrase: bool,
    /// Encrypt a set that was not encrypted
    #[arg(long, help_heading = SECRECY)]
    pub seal: bool,
    /// Do not encrypt. A single piece can then reveal the contents
    #[arg(long, conflicts_with_all = ["seal", "new_passphrase", "new_passphrase_file"], help_heading = SECRECY)]
    pub no_seal: bool,
    /// Do not record on each medium where the pieces were put
    #[arg(long, help_heading = SECRECY)]
    pub no_locations: bool,

    #[command(flatten)]
    pub finder: FinderArgs,

    /// How data is split into channels: exact, binomial, binomial2, mv2, or clone:LIST
    #[arg(long, value_name = "S", help_heading = PAPER)]
    pub scheme: Option<Scheme>,
    /// Bits in a symbol: 2 to 64
    #[arg(long, value_name = "N", help_heading = PAPER)]
    pub width: Option<u32>,
    /// How the flag channel stores a symbol's class: binary or unary
    #[arg(long, value_name = "F", help_heading = PAPER)]
    pub flag_form: Option<FlagForm>,
    #[arg(long, value_name = "R", value_parser = Rounds::parse)]
    #[arg(help = Rounds::HELP, help_heading = PAPER)]
    pub rounds: Option<Rounds>,
}

pub fn run(args: &RepackArgs, context: &Context) -> Outcome {
    let (mut options, sweep) = (
        options(args)?,
        Sweep { needs_every_set: true, ..Sweep::new(&args.source, args.output.json) },
    );
    let Some(series) = sweep.series(context)? else { return repack(args, &mut options, context) };
    options.whole_series = true;
    // If this is interrupted, the sets that need more pieces must be the later ones, or those look planted.
    let newest_first = options.need.is_none_or(|need| Some(need) >= series.need());
    sweep.run_on_series(&series, newest_first, context, |context| {
        let number = context.member().map_or(1, |set| split_member(to_bytes(&set.name)).1);
        options.name =
            args.new_name.as_deref().map(|name| from_bytes(&member_name(to_bytes(name), number)));
        repack(args, &mut options, context)
    })
}

/// It leaves the new passphrase in `options`, for the next set of a series.
fn repack(args: &RepackArgs, options: &mut RepackOptions, context: &Context) -> Outcome {
    let set = open_unlocked(&args.source, context)?;
    let old = set.description();
    if args.no_seal && !args.no_passphrase && old.secrecy == Secrecy::Passphrase {
        return Err(Failure::usage(
            "--no-seal would drop the set's passphrase; if you mean that, add --no-passphrase",
        ));
    }
    options.codec = Some(codec(args, &old.codec)?);
    let is_by_channel =
        options.named_places.has_channels() || (old.by_channel && options.need.is_none());
    args.rounds.inspect(|rounds| rounds.warn_if_pointless(!is_by_channel, context));
    if args.new_passphrase && !args.output.dry_run && options.passphrase == Change::Keep {
        set.check_repack(options)?;
    }
    options.passphrase = match &args.new_passphrase_file {
        _ if options.passphrase != Change::Keep => options.passphrase.clone(),
        Some(path) => Change::To(passphrase::from_file(path)?),
        None if args.new_passphrase && !args.output.dry_run => Change::To(passphrase::ask_twice()?),
        None if args.no_passphrase => Change::Remove,
        None => Change::Keep,
    };
    if args.output.dry_run {
        return dry_run(&set.plan_repack(options)?, &args.output, context);
    }

    context.cancel_on_signals()?;
    context.expect_steps(1 + usize::from(options.verify));
    let report = set.repack(options);
    let report = report.map_err(|error| {
        Failure::while_writing(error, "no set was written to", args.output.all_places())
    })?;
    let text = headline("Repacked", &report, context)
        + &details(&report, &args.output)
        + &old_pieces(&old, &report);
    print_report(&report, &text, &args.output, context);
    Ok(Status::Done)
}

/// All but what depends on the old set or needs a prompt.
fn options(args: &RepackArgs) -> Result<RepackOptions, Failure> {
    let (places, named_places) = args.output.checked_places()?;
    let mut options = RepackOptions::new(places);
    options.named_places = named_places;
    options.auto_rounds = args.rounds == Some(Rounds::Auto);
    options.name = args.new_name.clone();
    options.need = args.layout.need;
    options.parity = args.layout.parity;
    options.volume_size =
        change(args.layout.volume_size, args.no_volumes.then_some(Change::Remove));
    options.recovery = match args.layout.recovery {
        Some(0) => Change::Remove,
        percent => change(percent, args.no_recovery.then_some(Change::Remove)),
    };
    options.level = change(args.level, args.no_compress.then_some(Change::Remove));
    options.seal = (args.seal || args.no_seal).then_some(args.seal);
    options.record_places = args.no_locations.then_some(false);
    options.add_rescue_kit = args.layout.rescue_kit;
    options.rescue_kit = match rescue_kit() {
        Err(failure) if options.add_rescue_kit => return Err(failure),
        kit => kit.unwrap_or_default(),
    };
    options.message = change(args.finder.message()?, None);
    options.labels.clone_from(&args.finder.labels);
    options.page = !args.finder.no_page;
    options.mmap = !args.layout.no_mmap;
    options.force = args.output.force;
    options.discard_old = args.output.discard_old;
    options.verify = args.output.verify;
    Ok(options)
}

fn change<T>(value: Option<T>, removal: Option<Change<T>>) -> Change<T> {
    value.map(Change::To).or(removal).unwrap_or_default()
}

fn codec(args: &RepackArgs, old: &Codec) -> Result<Codec, Failure> {
    let scheme = args.scheme.clone().unwrap_or_else(|| old.scheme().clone());
    // The default scheme has one width only.
    let kept_width = if scheme == Scheme::Exact { 8 } else { old.width() };
    let flag_form = args.flag_form.unwrap_or(old.flag_form());
    Codec::new(
        scheme,
        args.width.unwrap_or(kept_width),
        flag_form,
        args.rounds.map_or(old.rounds(), Rounds::count),
    )
    .map_err(Failure::usage)
}

fn old_pieces(old: &Description, report: &PackReport) -> String {
    let with = if old.secrecy == Secrecy::Passphrase { ", with the old passphrase," } else { "" };
    let elsewhere = match report.replaced.iter().any(|replaced| replaced.id == old.id) {
        true if !report.old_volumes_left.is_empty() => {
            " Some are still in the new set's places: see above."
        }
        true => {
            " Those in the new set's places have been deleted; copies elsewhere, or in folders below, have not."
        }
        false => "",
    };
    format!(
        "Pieces of the old set ({}) are useless together with the new ones.\n\
         But any {} of the old set can{with} still restore it until they are destroyed.{elsewhere}\n",
        &old.id[..16],
        count(old.need, "piece"),
    )
}
