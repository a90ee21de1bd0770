//! Words the library's advice with this program's commands and flags.

use std::ffi::OsString;
use std::fmt::Display;
use std::path::Path;

use tercet_archive::{
    Advice, MediaAdvice, PackAdvice, RepairAdvice, SeriesAdvice, SetAdvice, SetChoice,
    UnpackAdvice, shell_quote, split_member,
};
use tercet_platform::path::to_bytes;
use tercet_text::show;

use crate::shell::{Invocation, ShellCommand};

/// `message`, and a line for each different piece of advice.
pub fn with_hints(run: &Invocation, message: impl Display, advice: &[Advice]) -> String {
    let mut lines = vec![message.to_string()];
    for line in advice.iter().filter_map(|it| hint(run, it)).map(|hint| format!("hint: {hint}")) {
        if !lines.contains(&line) {
            lines.push(line);
        }
    }
    lines.join("\n")
}

fn hint(run: &Invocation, advice: &Advice) -> Option<String> {
    match advice {
        Advice::Pack(advice) => pack_hint(run, advice),
        Advice::Set(advice) if run.adds => {
            (*advice == SetAdvice::GivePassphrase).then(|| set_hint(run, advice))?
        }
        Advice::Set(advice) if !run.media_options.is_empty() => one_by_one_hint(run, advice),
        Advice::Set(advice) => set_hint(run, advice),
        Advice::Unpack(advice) => unpack_hint(run, advice),
        Advice::Series(advice) => series_hint(run, advice),
        Advice::Media(advice) => media_hint(run, advice),
        _ => None,
    }
}

fn pack_hint(run: &Invocation, advice: &PackAdvice) -> Option<String> {
    Some(match advice {
        PackAdvice::ReplaceOrRename => "use --force to replace it, or choose another --name".into(),
        PackAdvice::Rename => "give the set another name with --name".into(),
        PackAdvice::DiscardOld => {
            "to keep both sets, choose another --name; to lose the old one, add --discard-old"
                .into()
        }
        PackAdvice::AddPassphrase => {
            "a set that is packed with --passphrase also needs that to be read".into()
        }
        PackAdvice::AddPlacesOrNeed(places) => {
            format!(
                "add places with -o, or use --need {places} so that {places} pieces restore the set"
            )
        }
        PackAdvice::NameChannels => {
            "to keep the core apart from the flags, give its place with --core, and theirs with one -o".into()
        }
        PackAdvice::LeaveNeedOut => "leave out --need; for redundancy, repeat the option or add --parity".into(),
        PackAdvice::AddPlaceForTheRest => "add -o with a place for the rest".into(),
        PackAdvice::LeaveParityOut => "give one -o for each piece, and leave --parity out".into(),
        PackAdvice::TurnCompressionOff => "for no compression, use --no-compress".into(),
        PackAdvice::PackAsStream(path) => match run.reading_stream_from(path) {
            Some(command) => format!("to pack its data, run: {command}"),
            None => {
                "give it a set of its own: name - as the input, and send its data to standard input"
                    .into()
            }
        },
        PackAdvice::NameLinkTarget(path) => {
            format!("to pack what it leads to, name {}", shell_quote(path.as_ref()))
        }
        _ => return None,
    })
}

fn series_hint(run: &Invocation, advice: &SeriesAdvice) -> Option<String> {
    // The index file is no source for a command that is to do without it.
    let on_media = |verb, file: &Path| {
        let sources = run.sources.iter().chain(&run.places).filter(|it| Path::new(it) != file);
        let sources = Vec::from_iter(sources);
        (!sources.is_empty()).then(|| run.on_sources(verb, sources).args(&run.media_options))
    };
    Some(match advice {
        SeriesAdvice::RemakeIndex(file) => match on_media("index", file) {
            Some(command) => format!(
                "if these places hold the series that you mean, make its index file again: {}",
                command.args(["--force", "-o"]).paths([file])
            ),
            None => "make the file again from the media, with tercet index".into(),
        },
        SeriesAdvice::RemakeIndexIfRepacked => {
            "if a repack has changed the passphrase, make the index file again with tercet index"
                .into()
        }
        SeriesAdvice::RepairAll(emptied) if emptied.is_empty() => {
            "if that drive is new or was emptied, rebuild it with tercet repair".into()
        }
        SeriesAdvice::RepairAll(emptied) => {
            let command =
                emptied.iter().fold(run.on_sources("repair", &run.places), |command, place| {
                    command.args(["-o"]).paths([place])
                });
            format!("if that drive is new or was emptied, rebuild it: {command}")
        }
        SeriesAdvice::ReplaceIndex => {
            "add the places of the later sets, or choose another file, or use --force".into()
        }
        SeriesAdvice::MakeIndex(place) => {
            let command = run.on_sources("index", [place]).args(["-o", "series.index"]);
            format!("if it is yours, give add the --index that this makes: {command}")
        }
        SeriesAdvice::InspectSet(id) => {
            let places = run.sources.iter().chain(&run.places);
            format!(
                "to see what it holds, before you delete it with tercet remove, run: {}",
                ShellCommand::new("list").paths(places).args(["--set", id])
            )
        }
        SeriesAdvice::GiveUp(numbers) if run.adds => {
            let words = numbers.iter().flat_map(|number| ["--lost".into(), number.to_string()]);
            format!(
                "attach its media, or repair it. Only if it is lost for good, store its \
             files again: {}",
                run.without(&[]).args(words)
            )
        }
        SeriesAdvice::GiveUp(numbers) => format!(
            "if it is lost for good, add --lost {} stores its files again",
            numbers.first()?
        ),
        SeriesAdvice::Add => "to store what is new in the series, use tercet add".into(),
        SeriesAdvice::AddAgain if run.media_options.is_empty() => "run this command again".into(),
        SeriesAdvice::AddAgain => {
            "if an unfinished add has left it, use --force; otherwise make the index \
             file again with tercet index"
                .into()
        }
        SeriesAdvice::RemoveLater(name) => {
            let mut pattern = name.clone();
            pattern.push(".add*");
            let command = run.without(&["--name", "--set"]).args(["--name".into(), pattern]);
            format!("to delete all its later sets first, run: {command}")
        }
        SeriesAdvice::RepackAll => {
            "to change that, repack the whole series: give tercet repack its places, \
             and no --set"
                .into()
        }
        _ => return None,
    })
}

/// Stands for a place that the user must choose. A command with it still runs as it is.
const NEW_PLACE: &str = "NEW_FOLDER";
/// How many of the newest sets get a command of their own.
const MAX_CHOICES: usize = 8;

fn set_hint(run: &Invocation, advice: &SetAdvice) -> Option<String> {
    Some(match advice {
        SetAdvice::GivePassphrase => {
            "give it with --passphrase-file or --passphrase-command".into()
        }
        SetAdvice::SelectOneSet(_) if run.deletes_sets => return None,
        SetAdvice::SelectOneSet(sets) => select(run, sets),
        SetAdvice::AddSources(places) => add_sources(run, places, None),
        SetAdvice::ResumeWithSources(places) => {
            add_sources(run, places, run.leaves_files.then_some("--skip-existing"))
        }
        SetAdvice::VerifyPartial => format!(
            "to check only what is here, run: {}",
            run.on_this_set("verify").args(["--partial"])
        ),
        SetAdvice::VerifyCopies(places) if places.len() == 1 => format!(
            "to check copies, name all their folders and no manifest. To check this folder alone, run: {}",
            run.on_sources("verify", places).args(["--partial"])
        ),
        SetAdvice::VerifyCopies(places) => {
            format!("to check the copies, run: {}", run.on_sources("verify", places))
        }
        SetAdvice::Repair(advice) => repair(run, "to repair the set", advice),
        SetAdvice::RepairWithUnread(advice) => {
            repair(run, "to include the pieces that were not read, connect their media", advice)
        }
        SetAdvice::RebuildIfLost(advice) => {
            repair(run, "only if they are lost: to rebuild them", advice)
        }
        SetAdvice::RebuildElsewhere(advice) => {
            repair(run, "to write the piece somewhere else", advice)
        }
        SetAdvice::RepairWithOtherPieces => format!(
            "to repair it, add the folders that hold the other pieces to: {}",
            run.on_this_set("repair")
        ),
        SetAdvice::Salvage => format!(
            "to salvage every file that is whole, run: {}",
            run.on_this_set("unpack").args(["-o", "salvaged"])
        ),
        _ => return None,
    })
}

fn add_sources(run: &Invocation, places: &[OsString], flag: Option<&str>) -> String {
    if places.is_empty() {
        let flag = flag.map(|flag| format!(", and {flag}")).unwrap_or_default();
        return format!("add to the command the folders that hold the other pieces{flag}");
    }
    let command = run.with_sources(places).args(flag);
    format!("to read the other pieces too, connect their media and run: {command}")
}

fn repair(run: &Invocation, purpose: &str, advice: &RepairAdvice) -> String {
    let mut command = run.on_more_sources("repair", &advice.more_sources);
    for piece in &advice.pieces {
        command = command.args(["--piece", piece]);
    }
    let mut new_places = Vec::new();
    for place in &advice.places {
        let place = place.clone().unwrap_or_else(|| {
            let suffix = if new_places.is_empty() {
                String::new()
            } else {
                (new_places.len() + 1).to_string()
            };
            new_places.push(format!("{NEW_PLACE}{suffix}"));
            format!("{NEW_PLACE}{suffix}").into()
        });
        command = command.args(["-o"]).paths([place]);
    }
    let remark = match (new_places.len(), advice.places.len()) {
        (0, 0) => String::new(),
        (0, _) => " (after -o, give another folder if you use a new drive)".into(),
        (1, _) => format!(" ({NEW_PLACE} is a folder of your choice, on a drive of its own)"),
        _ => format!(" (each {NEW_PLACE} is a folder of your choice, on a drive of its own)"),
    };
    format!("{purpose}{remark}, run: {command}")
}

fn select(run: &Invocation, sets: &[SetChoice]) -> String {
    let first_of = |set: &SetChoice| {
        sets.iter().find(|first| {
            first.name != set.name && to_bytes(&first.name) == split_member(to_bytes(&set.name)).0
        })
    };
    let series = Vec::from_iter(sets.iter().filter_map(first_of));
    let sets = Vec::from_iter(sets.iter().filter(|set| first_of(set).is_none()));
    let line = |set: &&SetChoice| {
        let kind = if series.contains(set) { "the series " } else { "" };
        let is_name_unique = sets.iter().filter(|other| other.name == set.name).count() == 1;
        let is_name_plain = !set.name.as_encoded_bytes().starts_with(b"-");
        let command = run.without(&["--name", "--set"]);
        if is_name_unique && is_name_plain {
            format!(
                "for {kind}'{}', run: {}",
                show(&set.name),
                command.args(["--name"]).args([&set.name])
            )
        } else {
            format!("for ID {}, run: {}", set.id, command.args(["--set", &set.id]))
        }
    };
    let all =
        format!("for all of them, run: {}", run.without(&["--name", "--set"]).args(["--all"]));
    let newest = sets[sets.len().saturating_sub(MAX_CHOICES)..].iter().map(line);
    newest.chain(run.offers_all.then_some(all)).collect::<Vec<_>>().join("\nhint: ")
}

fn unpack_hint(run: &Invocation, advice: &UnpackAdvice) -> Option<String> {
    Some(match advice {
        UnpackAdvice::ListPaths => {
            format!("to see its paths, run: {}", run.on_this_set("list"))
        }
        UnpackAdvice::ReplaceOrSkip => {
            "use --force to replace existing files, --skip-existing to keep them, or -o to restore \
             into another folder"
                .into()
        }
        UnpackAdvice::SelectOneFile => {
            "pick one file with --only, use --tar to write them all, or give -o a folder".into()
        }
        UnpackAdvice::SalvageIntoFolder => format!(
            "to get all that is intact, run: {}",
            run.on_this_set("unpack").args(["-o", "salvaged"])
        ),
        UnpackAdvice::InstallFuse => {
            "mounting needs /dev/fuse, a folder that you own, and root or the fusermount3 program \
             (package fuse3)"
                .into()
        }
        UnpackAdvice::Unmount(folder) => {
            format!(
                "an earlier mount is left there; run: fusermount3 -u {}",
                tercet_archive::shell_quote(folder.as_os_str())
            )
        }
        _ => return None,
    })
}

fn media_hint(run: &Invocation, advice: &MediaAdvice) -> Option<String> {
    Some(match advice {
        MediaAdvice::OtherScratch => "name another folder with --scratch".into(),
        MediaAdvice::RepairAlone => {
            let command = run.on_this_set("repair").args(["--partial"]);
            format!("to repair it from its recovery data, run: {command}")
        }
        MediaAdvice::RepairOneByOne => {
            let command = run.on_this_set("repair").args(&run.media_options);
            format!("to repair the set, run: {command}")
        }
        _ => return None,
    })
}

/// Advice about a set names its sources, and with `--one-by-one` those are copies of the media.
fn one_by_one_hint(run: &Invocation, advice: &SetAdvice) -> Option<String> {
    match advice {
        SetAdvice::Repair(_) | SetAdvice::RepairWithOtherPieces => {
            media_hint(run, &MediaAdvice::RepairOneByOne)
        }
        SetAdvice::AddSources(_) => Some("run it again, and insert the other media too".into()),
        SetAdvice::GivePassphrase | SetAdvice::SelectOneSet(_) => set_hint(run, advice),
        _ => None,
    }
}
