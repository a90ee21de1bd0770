//! `tercet pack`.

use tercet_archive::{PackOptions, PackReport};

use crate::commands::pack::args::{OutputArgs, PackArgs};
use crate::commands::pack::inputs::{Inputs, exclusions, file_behind, open_stream};
use crate::commands::pack::rescue_kit::rescue_kit;
use crate::commands::pack::{command_text, dry_run, json, misplaced, summary};
use crate::outcome::{Failure, Outcome, Status};
use crate::passphrase;
use crate::terminal::Terminal;

pub fn run(args: PackArgs, terminal: &Terminal) -> Outcome {
    let inputs = Inputs::of(&args)?;
    if args.media.one_by_one {
        check_one_by_one(&args, &inputs)?;
    }
    if let [only] = inputs.paths() {
        command_text::ONLY_INPUT.get_or_init(|| only.clone());
    }
    if let Some(warning) = misplaced::warning(&args.paths, &args.output.places) {
        terminal.warn(warning);
    }
    let mut options = options(&args, terminal)?;
    if let Inputs::Stream(stream) = &inputs
        && let Some(file) = file_behind(stream).filter(|_| options.force && options.name.is_some())
    {
        // `< PLACE/NAME.piece1` must not get a set replaced by one of its own pieces.
        tercet_archive::check_pack(&[file], &options, &terminal.control)?;
    }
    if args.output.dry_run {
        options.passphrase = passphrase::stored(&args.secret)?;
        // The real run would ask for one.
        options.no_passphrase |= args.secret.passphrase;
        let plan = tercet_archive::plan_pack(inputs.paths(), &options, &terminal.control)?;
        return dry_run::run(&plan, &args.output, terminal);
    }
    let changer = args.media.changer(terminal)?;
    if args.secret.is_given() {
        match changer {
            // No medium is at the place yet.
            Some(_) => tercet_archive::check_inputs(inputs.paths(), &options)?,
            None => tercet_archive::check_pack(inputs.paths(), &options, &terminal.control)?,
        }
        options.passphrase = passphrase::for_new_set(&args.secret)?;
    }

    terminal.cancel_on_signals()?;
    let report = match changer {
        Some(changer) => {
            tercet_archive::pack_one_by_one(inputs.paths(), &options, &*changer, &terminal.control)?
        }
        None => pack_at_once(&inputs, &options, terminal)?,
    };
    let text = summary::headline("Packed", &report, terminal) + &summary::details(&report);
    print_report(&report, &text, &args.output, terminal);
    if report.unreadable + report.changed == 0 {
        return Ok(Status::Done);
    }
    terminal.warn(format_args!(
        "the set is not a full copy: {} unreadable, {} changed; keep the originals of those named above",
        report.unreadable, report.changed
    ));
    Ok(Status::NeedsAttention)
}

fn pack_at_once(
    inputs: &Inputs,
    options: &PackOptions,
    terminal: &Terminal,
) -> Result<PackReport, Failure> {
    terminal.expect_steps(1 + usize::from(options.verify));
    let report = match inputs {
        Inputs::Paths(paths) => tercet_archive::pack(paths, options, &terminal.control),
        Inputs::Stream(path) => {
            tercet_archive::pack_stream(open_stream(path, terminal)?, options, &terminal.control)
        }
    };
    report.map_err(|error| Failure::while_writing(error, "no set was written to", &options.places))
}

fn check_one_by_one(args: &PackArgs, inputs: &Inputs) -> Result<(), Failure> {
    let mistake = if matches!(inputs, Inputs::Stream(_)) {
        "--one-by-one reads its input once for each piece, and a stream can be read only once\n\
         hint: pack it to a folder, and put each piece on its medium with `tercet copy`"
    } else if args.output.places.len() > 1 {
        "--one-by-one takes one -o, where each medium is mounted in turn\n\
         hint: choose the number of pieces with --need and --parity: --need 2 --parity 1 makes three"
    } else if args.media.scratch.is_some() {
        "pack --one-by-one keeps no copy of the set, so it takes no --scratch"
    } else if args.output.dry_run {
        "--dry-run cannot look at media that are not inserted; leave out --one-by-one to see the sizes"
    } else {
        return Ok(());
    };
    Err(Failure::usage(mistake))
}

fn options(args: &PackArgs, terminal: &Terminal) -> Result<PackOptions, Failure> {
    let mut options = PackOptions::new(args.output.checked_places()?);
    options.name = args.name.clone().or_else(|| {
        let list = args.files_from.first().filter(|_| args.paths.is_empty())?;
        let stem = list.file_stem().filter(|_| list.is_file());
        Some(stem.unwrap_or("files".as_ref()).to_owned())
    });
    options.verify = args.output.verify;
    options.force = args.output.force;
    options.discard_old = args.output.discard_old;
    options.no_passphrase = args.no_passphrase;
    options.exclude = exclusions(&args.exclude, &args.exclude_from, terminal)?;
    options.exclude_caches = args.exclude_caches;
    options.one_file_system = args.one_file_system;
    options.inputs_are_listed = !args.files_from.is_empty();
    options.need = args.layout.need;
    options.parity = args.layout.parity;
    options.volume_size = args.layout.volume_size;
    options.recovery = args.layout.recovery;
    options.mmap = !args.layout.no_mmap;
    options.level = (!args.no_compress).then_some(args.level);
    options.seal = !args.no_seal;
    options.record_places = !args.no_locations;
    options.codec = Some(args.recoding.codec(args.rounds)?);
    if args.layout.rescue_kit {
        options.rescue_kit = rescue_kit()?;
    }
    options.check()?;
    Ok(options)
}

/// Prints `text`, or the JSON. A set that was replaced is named even with `--quiet`.
pub fn print_report(report: &PackReport, text: &str, output: &OutputArgs, terminal: &Terminal) {
    terminal.end_progress();
    if output.json {
        terminal.report(&crate::json::pretty(&json::report(report)));
    } else if terminal.quiet {
        report
            .replaced
            .iter()
            .for_each(|old| terminal.warn(format_args!("replaced {}", crate::words::old_set(old))));
    } else {
        terminal.summarise(text);
    }
}
