//! `tercet pack`, and its summary.

use std::collections::HashMap;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use tercet_archive::{PackOptions, PackReport, Secrecy};
use tercet_platform::stdio::{InterruptibleReader, is_stdin};

use crate::commands::pack::args::PackArgs;
use crate::outcome::{Failure, Outcome, Status};
use crate::passphrase;
use crate::terminal::Terminal;
use crate::words::{self, count, shown, size};

pub fn run(args: PackArgs, terminal: &Terminal) -> Outcome {
    let is_stream = args.paths.iter().any(|path| path == Path::new("-"));
    if is_stream && (args.paths.len() > 1 || !args.exclude.is_empty()) {
        return Err(Failure::usage(
            "standard input (-) is packed alone, without other paths or --exclude",
        ));
    }
    if args.places.iter().any(|place| place == "-") {
        return Err(Failure::usage(
            "a set is several files, and cannot go to standard output; give -o a folder",
        ));
    }
    let mut options = PackOptions::new(&args.places);
    options.codec = Some(args.recoding.codec(args.rounds)?);
    (options.name, options.need, options.parity) = (args.name, args.need, args.parity);
    (options.volume_size, options.exclude, options.force) =
        (args.volume_size, args.exclude, args.force);
    options.level = (!args.no_compress).then_some(args.level);
    (options.seal, options.mmap, options.record_places) =
        (!args.no_seal, !args.no_mmap, !args.no_locations);
    options.recovery = args.recovery;
    options.check()?;
    if is_stream && args.secret.passphrase_file.as_deref().is_some_and(is_stdin) {
        return Err(Failure::usage(
            "standard input cannot be both the data and the passphrase; use a file",
        ));
    }
    options.passphrase = passphrase::for_new_set(&args.secret)?;

    terminal.cancel_on_signals()?;
    let report = match is_stream {
        true => tercet_archive::pack_stream(standard_input(terminal)?, &options, &terminal.control),
        false => tercet_archive::pack(&args.paths, &options, &terminal.control),
    };
    let report = report
        .map_err(|error| Failure::while_writing(error, "no set was written to", &args.places))?;
    terminal.summarise(&summary(&report, options.recovery));
    if report.unreadable + report.changed == 0 {
        return Ok(Status::Done);
    }
    terminal.end_progress();
    terminal.warn(format_args!(
        "the set is not a full copy: {} unreadable, {} changed; keep the originals of those named above",
        report.unreadable, report.changed
    ));
    Ok(Status::NeedsAttention)
}

fn standard_input(terminal: &Terminal) -> Result<impl Read, Failure> {
    let input = tercet_platform::stdio::raw_stdin()
        .map_err(|cause| Failure::Failed(format!("cannot read standard input: {cause}")))?;
    if input.is_terminal() {
        terminal.warn("packing what you type; end it with Ctrl-D");
    }
    let len = input.metadata().ok().filter(|input| input.is_file()).map(|input| input.len());
    Ok(Announced { input: InterruptibleReader::new(input), len, terminal })
}

/// Gives the progress bar a redirected file's length at the first read, when the bar is there.
struct Announced<'a> {
    input: InterruptibleReader,
    len: Option<u64>,
    terminal: &'a Terminal,
}

impl Read for Announced<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.len.take().inspect(|len| self.terminal.expect_bytes(*len));
        self.input.read(buffer)
    }
}

fn summary(report: &PackReport, recovery: Option<u8>) -> String {
    let set = &report.set;
    let stored: u64 = report.pieces.iter().map(|piece| piece.len).sum();
    let mut held: HashMap<_, usize> = HashMap::new();
    report.pieces.iter().for_each(|piece| *held.entry(&piece.place).or_default() += 1);
    let rows = report.pieces.iter().map(|piece| {
        let volumes = (piece.volumes > 1).then(|| format!("in {} volumes", piece.volumes));
        let mount = piece
            .mount_point
            .as_ref()
            .filter(|_| held.len() > 1)
            .map(|at| format!("mounted at {}", shown(at)));
        [piece.role.clone(), format!("{:>10}", size(piece.len)), shown(&piece.path)]
            .into_iter()
            .chain(volumes)
            .chain(mount)
            .collect()
    });
    let mut text = format!(
        "Packed {}, into {}.\nSet {}, ID {}\n{}Redundancy: {}.\nRot: {}.\nReadable by: {}.\n",
        words::contents(report.contents),
        size(stored),
        shown(&set.name),
        set.id,
        words::columns(&rows.collect::<Vec<_>>()),
        words::redundancy(set),
        crate::media::words::rot(set, recovery),
        words::readable_by(set),
    );
    if held.len() == 1 {
        let opens = if set.secrecy == Secrecy::Sealed {
            ", and whoever has it can read the set"
        } else {
            ""
        };
        text += &format!("All pieces are in one place: losing it loses everything{opens}.\n");
    } else if let Some(most) = held.values().max().filter(|most| **most > 1) {
        text += &format!(
            "One place holds {}, and they would be lost together.\n",
            count(*most, "piece")
        );
    }
    let data: u64 = report.pieces[..set.need].iter().map(|piece| piece.len).sum();
    let with_equal_parts = data / set.need as u64 * set.total as u64;
    if set.by_channel && with_equal_parts < stored / 100 * 99 {
        text += &format!(
            "With --need {} the same protection would take about {}.\n",
            set.need,
            size(with_equal_parts)
        );
    }
    text
}
