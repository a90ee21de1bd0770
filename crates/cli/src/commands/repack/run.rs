//! `tercet repack`.

use tercet_archive::{Change, Codec, Description, PackReport, RepackOptions, Scheme, Secrecy};

use crate::commands::pack::rescue_kit::rescue_kit;
use crate::commands::pack::run::print_report;
use crate::commands::pack::{dry_run, summary};
use crate::commands::repack::args::RepackArgs;
use crate::open::open_unlocked;
use crate::outcome::{Failure, Outcome, Status};
use crate::passphrase;
use crate::terminal::Terminal;
use crate::words::count;

pub fn run(args: &RepackArgs, terminal: &Terminal) -> Outcome {
    let mut options = options(args)?;
    let set = open_unlocked(&args.source, &terminal.control)?;
    let old = set.description();
    if args.no_seal && !args.no_passphrase && old.secrecy == Secrecy::Passphrase {
        return Err(Failure::usage(
            "--no-seal would drop the set's passphrase; if you mean that, add --no-passphrase",
        ));
    }
    options.codec = Some(codec(args, &old.codec)?);
    if args.new_passphrase && !args.output.dry_run {
        set.check_repack(&options)?;
    }
    options.passphrase = match &args.new_passphrase_file {
        Some(path) => Change::To(passphrase::from_file(path)?),
        None if args.new_passphrase && !args.output.dry_run => Change::To(passphrase::ask_twice()?),
        None if args.no_passphrase => Change::Remove,
        None => Change::Keep,
    };
    if args.output.dry_run {
        return dry_run::run(&set.plan_repack(&options)?, &args.output, terminal);
    }

    terminal.cancel_on_signals()?;
    terminal.expect_steps(1 + usize::from(options.verify));
    let report = set.repack(&options);
    let report = report
        .map_err(|error| Failure::while_writing(error, "no set was written to", &options.places))?;
    let text = summary::headline("Repacked", &report, terminal)
        + &summary::details(&report)
        + &old_pieces(&old, &report);
    print_report(&report, &text, &args.output, terminal);
    Ok(Status::Done)
}

/// All but what depends on the old set or needs a prompt.
fn options(args: &RepackArgs) -> Result<RepackOptions, Failure> {
    let mut options = RepackOptions::new(args.output.checked_places()?);
    options.name = args.new_name.clone();
    options.need = args.layout.need;
    options.parity = args.layout.parity;
    options.volume_size =
        change(args.layout.volume_size, args.no_volumes.then_some(Change::Remove));
    options.recovery = change(args.layout.recovery, args.no_recovery.then_some(Change::Remove));
    options.level = change(args.level, args.no_compress.then_some(Change::Remove));
    options.seal = (args.seal || args.no_seal).then_some(args.seal);
    options.record_places = args.no_locations.then_some(false);
    options.add_rescue_kit = args.layout.rescue_kit;
    options.rescue_kit = match rescue_kit() {
        Err(failure) if options.add_rescue_kit => return Err(failure),
        kit => kit.unwrap_or_default(),
    };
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
        args.rounds.unwrap_or(old.rounds()),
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
