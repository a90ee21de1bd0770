//! `tercet pack`.

use std::env::consts::{ARCH, EXE_SUFFIX, OS};
use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};
use tercet_archive::{NamedPlaces, PackOptions, PackReport, RescueFile};

use crate::args::{PAPER, PassphraseArgs, RecodingArgs, Rounds, parse_percent_or_zero, parse_size};
use crate::choice::ChoiceArgs;
use crate::commands::pack::command::CommandOutput;
use crate::commands::pack::finder::FinderArgs;
use crate::commands::pack::inputs::{Inputs, file_behind, misplaced_places, open_stream};
use crate::commands::pack::report::{
    completing_repair, details, dry_run, headline, missing_places, print_report, survives,
};
use crate::context::Context;
use crate::media::MediaArgs;
use crate::outcome::{Failure, Outcome, Status};
use crate::passphrase;

mod command;
pub mod finder;
pub mod inputs;
pub mod report;

const INPUT: &str = "Choosing what to pack";
const CHANNELS: &str = "Placing the channels";
const SECRECY: &str = "Secrecy";
pub const LAYOUT: &str = "Pieces and their files";

const EXAMPLES: &str = "\
Examples:
  # Three drives. Any two restore the photos, and no single one can be read.
  tercet pack photos --need 2 -o drive1 -o drive2 -o drive3 --verify
  # A core of a few kilobytes on a token, without which the rest cannot be read
  tercet pack photos --rounds auto --core token -o cloud
  # All pieces in one folder
  tercet pack photos -o set
  # What a command prints, if it succeeds, and with a passphrase as well
  tercet pack --from-command 'cat notes.txt' --name notes --passphrase-file pass.txt -o set

Exit status 3 means that the set was written, but an input was unreadable or changed, or a place was missing.";

#[derive(Args)]
#[command(after_help = EXAMPLES, mut_arg("scratch", |unused| unused.hide(true)))]
pub struct PackArgs {
    /// Files and folders, or - for standard input
    #[arg(required_unless_present_any = ["files_from", "from_command"], value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    #[command(flatten)]
    pub output: OutputArgs,
    /// The set's name, which every file name shows [default: the first input's name]
    #[arg(long)]
    pub name: Option<OsString>,

    /// Go on without a place that is absent or fails, as long as enough pieces are written and read back
    #[arg(long, conflicts_with = "one_by_one")]
    pub allow_missing: bool,

    /// Pack what this shell command prints. If it fails or prints nothing, no set is written
    #[arg(long, value_name = "CMD", conflicts_with = "paths", help_heading = INPUT)]
    pub from_command: Option<OsString>,
    #[command(flatten, next_help_heading = INPUT)]
    pub choice: ChoiceArgs,

    #[command(flatten, next_help_heading = LAYOUT)]
    pub layout: LayoutArgs,
    /// The zstd level: 1 to 22, or -1 to -7 for speed
    #[arg(long, value_name = "L", default_value_t = 3, allow_negative_numbers = true)]
    pub level: i32,
    /// Do not compress
    #[arg(long, conflicts_with = "level")]
    pub no_compress: bool,

    #[command(flatten, next_help_heading = SECRECY)]
    pub secret: PassphraseArgs,
    /// Do not encrypt. A single piece can then reveal the contents
    #[arg(long, conflicts_with_all = ["passphrase", "passphrase_file", "passphrase_command"])]
    pub no_seal: bool,
    /// With --force: replace a set that has a passphrase by one without, and do not ask
    #[arg(long, conflicts_with_all = ["passphrase", "passphrase_file", "passphrase_command"])]
    pub no_passphrase: bool,
    /// Do not record on each medium where the pieces were put
    #[arg(long)]
    pub no_locations: bool,

    #[command(flatten)]
    pub finder: FinderArgs,

    #[command(flatten)]
    pub media: MediaArgs,

    #[command(flatten)]
    pub recoding: RecodingArgs,
    #[arg(long, value_name = "R", default_value = "1", value_parser = Rounds::parse)]
    #[arg(help = Rounds::HELP, help_heading = PAPER)]
    pub rounds: Rounds,
}

impl PackArgs {
    pub fn inputs(&self, context: &Context) -> Result<Inputs, Failure> {
        let inputs = Inputs::of(self)?;
        if self.media.one_by_one {
            check_one_by_one(self, &inputs)?;
        }
        if let Some(warning) =
            misplaced_places(&context.run.words, &self.paths, &self.output.places)
        {
            context.warn(warning);
        }
        Ok(inputs)
    }

    pub fn only_input(&self) -> Option<PathBuf> {
        self.paths
            .first()
            .filter(|_| self.paths.len() == 1 && self.choice.files_from.is_empty())
            .cloned()
    }
}

/// Where a new set goes, and what may be replaced there.
#[derive(Args)]
pub struct OutputArgs {
    /// A folder, or an s3://, sftp:// or rclone: address. Give one -o for each piece, or a single
    /// one for all. Without --need, their order is core, flag, P-flag and then parity, less the channels that have their own option
    #[arg(short = 'o', long = "output", value_name = "PLACE", value_hint = ValueHint::DirPath)]
    #[arg(required_unless_present_any = ["core", "flag", "pflag"])]
    pub places: Vec<OsString>,
    /// Put the core channel here. Repeat it for further copies
    #[arg(long, value_name = "PLACE", value_hint = ValueHint::DirPath, help_heading = CHANNELS)]
    pub core: Vec<OsString>,
    /// Put the flag channel here. Repeat it for further copies
    #[arg(long, value_name = "PLACE", value_hint = ValueHint::DirPath, help_heading = CHANNELS)]
    pub flag: Vec<OsString>,
    /// Put the P-flag channel here. Repeat it for further copies
    #[arg(long, value_name = "PLACE", value_hint = ValueHint::DirPath, help_heading = CHANNELS)]
    pub pflag: Vec<OsString>,
    /// Keep a further manifest here, without a piece. It leads to all the places
    #[arg(long, value_name = "PLACE", value_hint = ValueHint::DirPath, help_heading = CHANNELS)]
    pub manifest: Vec<OsString>,
    /// Read the new set back from its media before reporting success or replacing anything
    #[arg(long)]
    pub verify: bool,
    /// Replace a set of the same name, unless that would lose data by accident
    #[arg(long)]
    pub force: bool,
    /// Replace a set of the same name, even if data that only it has is lost
    #[arg(long)]
    pub discard_old: bool,

    /// Show what would be read, written and replaced, and write nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Print the summary as JSON
    #[arg(long)]
    pub json: bool,
}

/// How a new set is cut into files.
#[derive(Args)]
pub struct LayoutArgs {
    /// Make pieces of equal size, of which any K restore the set
    #[arg(long, value_name = "K")]
    pub need: Option<usize>,
    /// With a single -o: add M pieces, so that any M pieces may be lost
    #[arg(long, value_name = "M")]
    pub parity: Option<usize>,
    /// Split each piece into files of at most this size: 4G, 4 GiB, 4.7GB, or fat32, cd, dvd, bd25
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub volume_size: Option<u64>,
    /// Add recovery data beside each volume, which repairs bad sectors with no other piece: 5 or 5%. With 0, a small core gets none either
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent_or_zero)]
    pub recovery: Option<u8>,
    /// Put this program, the format's specification and a Python reader beside each piece
    #[arg(long)]
    pub rescue_kit: bool,
    /// Write with system calls, not through memory mappings
    #[arg(long)]
    pub no_mmap: bool,
}

impl OutputArgs {
    pub fn checked_places(&self) -> Result<(&[OsString], NamedPlaces), Failure> {
        if self.all_places().any(|place| place == "-") {
            return Err(Failure::usage(
                "a set is several files, and cannot go to standard output; give -o a folder",
            ));
        }
        let mut named = NamedPlaces::default();
        (named.core, named.flag) = (self.core.clone(), self.flag.clone());
        (named.pflag, named.manifest) = (self.pflag.clone(), self.manifest.clone());
        Ok((&self.places, named))
    }

    pub fn all_places(&self) -> impl Iterator<Item = &OsString> {
        [&self.core, &self.flag, &self.pflag, &self.places, &self.manifest].into_iter().flatten()
    }

    pub fn has_named_places(&self) -> bool {
        self.all_places().count() > self.places.len()
    }
}

pub fn run(args: PackArgs, context: &Context) -> Outcome {
    let inputs = args.inputs(context)?;
    let mut options = options(&args, context)?;
    if let Inputs::Stream(stream) = &inputs
        && let Some(file) = file_behind(stream).filter(|_| options.force && options.name.is_some())
    {
        // `< PLACE/NAME.piece1` must not get a set replaced by one of its own pieces.
        tercet_archive::check_pack(&[file], &options, &context.control)?;
    }
    if args.output.dry_run {
        options.passphrase = passphrase::stored(&args.secret)?;
        // The real run would ask for one.
        options.no_passphrase |= args.secret.passphrase;
        let plan = if args.media.one_by_one {
            tercet_archive::plan_pack_one_by_one
        } else {
            tercet_archive::plan_pack
        };
        let plan = plan(inputs.paths(), &options, &context.control)?;
        return dry_run(&plan, &args.output, context);
    }
    let changer = args.media.changer(context)?;
    if args.secret.is_given() {
        match changer {
            // No medium is at the place yet.
            Some(_) => tercet_archive::check_inputs(inputs.paths(), &options)?,
            None => tercet_archive::check_pack(inputs.paths(), &options, &context.control)?,
        }
        options.passphrase = passphrase::for_new_set(&args.secret)?;
    }

    context.cancel_on_signals()?;
    let report = match changer {
        Some(changer) => {
            tercet_archive::pack_one_by_one(inputs.paths(), &options, &*changer, &context.control)?
        }
        None => pack_at_once(&inputs, &options, &args.output, context)?,
    };
    let text = headline("Packed", &report, context) + &details(&report, &args.output);
    print_report(&report, &text, &args.output, context);
    let is_full_copy = report.unreadable + report.changed == 0;
    if !is_full_copy {
        context.warn(format_args!(
            "the set is not a full copy: {} unreadable, {} changed; keep the originals of those named above",
            report.unreadable, report.changed
        ));
    }
    warn_of_missing_places(&report, &args.output, context);
    Ok(if is_full_copy && report.missing.is_empty() {
        Status::Done
    } else {
        Status::NeedsAttention
    })
}

pub fn warn_of_missing_places(report: &PackReport, output: &OutputArgs, context: &Context) {
    if !report.missing.is_empty() {
        let (places, survives) = (missing_places(&report.missing), survives(report));
        let hint = completing_repair(report, output)
            .map(|it| format!("\nhint: to complete it when all places are back, run: {it}"));
        context.warn(format_args!(
            "the set was written without {places}, and {survives}{}",
            hint.unwrap_or_default()
        ));
    }
}

fn pack_at_once(
    inputs: &Inputs,
    options: &PackOptions,
    output: &OutputArgs,
    context: &Context,
) -> Result<PackReport, Failure> {
    context.expect_steps(1 + usize::from(options.verify));
    let report = match inputs {
        Inputs::Paths(paths) => tercet_archive::pack(paths, options, &context.control),
        Inputs::Stream(path) => {
            tercet_archive::pack_stream(open_stream(path, context)?, options, &context.control)
        }
        Inputs::Command(line) => {
            let mut output = CommandOutput::new(line);
            let report = tercet_archive::pack_stream(&mut output, options, &context.control);
            output.failure.map_or(Ok(report), |failure| Err(Failure::Failed(failure)))?
        }
    };
    report.map_err(|error| {
        Failure::while_writing(error, "no set was written to", output.all_places())
    })
}

fn check_one_by_one(args: &PackArgs, inputs: &Inputs) -> Result<(), Failure> {
    let mistake = if !matches!(inputs, Inputs::Paths(_)) {
        "--one-by-one reads its input once for each piece, and a stream can be read only once\n\
         hint: pack it to a folder, and put each piece on its medium with `tercet copy`"
    } else if args.output.has_named_places() {
        "--one-by-one puts each channel on a medium of its own, so it takes no --core, --flag, --pflag or --manifest\n\
         hint: give one -o; the first medium gets the core"
    } else if args.output.places.len() > 1 {
        "--one-by-one takes one -o, where each medium is mounted in turn\n\
         hint: choose the number of pieces with --need and --parity: --need 2 --parity 1 makes three"
    } else if args.media.scratch.is_some() {
        "pack --one-by-one keeps no copy of the set, so it takes no --scratch"
    } else {
        return Ok(());
    };
    Err(Failure::usage(mistake))
}

pub fn options(args: &PackArgs, context: &Context) -> Result<PackOptions, Failure> {
    let (places, named_places) = args.output.checked_places()?;
    let mut options = PackOptions::new(places);
    options.named_places = named_places;
    options.name = args.name.clone().or_else(|| {
        let list = args.choice.files_from.first().filter(|_| args.paths.is_empty())?;
        let stem = list.file_stem().filter(|_| list.is_file());
        Some(stem.unwrap_or("files".as_ref()).to_owned())
    });
    options.verify = args.output.verify;
    options.force = args.output.force;
    options.discard_old = args.output.discard_old;
    options.no_passphrase = args.no_passphrase;
    options.allow_missing = args.allow_missing;
    options.exclude = args.choice.exclusions(context)?;
    options.exclude_caches = args.choice.exclude_caches;
    options.one_file_system = args.choice.one_file_system;
    options.inputs_are_listed = !args.choice.files_from.is_empty();
    options.need = args.layout.need;
    options.parity = args.layout.parity;
    options.volume_size = args.layout.volume_size;
    options.recovery = args.layout.recovery.filter(|percent| *percent > 0);
    options.no_recovery = args.layout.recovery == Some(0);
    options.mmap = !args.layout.no_mmap;
    options.level = (!args.no_compress).then_some(args.level);
    options.seal = !args.no_seal;
    options.record_places = !args.no_locations;
    options.message = args.finder.message()?;
    options.labels.clone_from(&args.finder.labels);
    options.page = !args.finder.no_page;
    options.codec = Some(args.recoding.codec(args.rounds.count())?);
    options.auto_rounds = args.rounds == Rounds::Auto;
    if args.layout.rescue_kit {
        options.rescue_kit = rescue_kit()?;
    }
    options.check()?;
    args.rounds.warn_if_pointless(options.need.is_some(), context);
    Ok(options)
}

/// The package's `include` list must have each of these paths.
macro_rules! embedded {
    ($path:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", $path))
    };
}

pub fn rescue_kit() -> Result<Vec<RescueFile>, Failure> {
    let program = std::env::current_exe().and_then(std::fs::read).map_err(|cause| {
        Failure::Failed(format!("cannot read this program for the rescue kit: {cause}"))
    })?;
    let documents = [
        ("format.md", embedded!("docs/format.md")),
        ("format-channels.md", embedded!("docs/format-channels.md")),
        ("format-recovery.md", embedded!("docs/format-recovery.md")),
        ("format-series.md", embedded!("docs/format-series.md")),
    ];
    let documents = documents.into_iter().chain(tercet_rescue::READER);
    let documents = documents.map(|(name, text)| RescueFile::document(name, text.as_bytes()));
    let program = RescueFile::program(format!("tercet-{OS}-{ARCH}{EXE_SUFFIX}"), program);
    Ok([program].into_iter().chain(documents).collect())
}
