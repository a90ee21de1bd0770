//! Hints about finding, opening and repairing a set.

use std::ffi::OsString;

use tercet_archive::{RepairAdvice, SetAdvice, SetChoice};

use crate::shell::ShellCommand;
use crate::words::shown;

/// Stands for a place that the user must choose. A command with it still runs as it is.
const NEW_PLACE: &str = "NEW_FOLDER";
/// How many sets get a command of their own.
const MAX_CHOICES: usize = 8;

pub fn hint(advice: &SetAdvice) -> Option<String> {
    Some(match advice {
        SetAdvice::GivePassphrase => {
            "give it with --passphrase-file or --passphrase-command".into()
        }
        SetAdvice::SelectOneSet(sets) => select(sets),
        SetAdvice::AddSources(places) => add_sources(places, None),
        SetAdvice::ResumeWithSources(places) => add_sources(places, flag_to_resume()),
        SetAdvice::VerifyPartial => format!(
            "to check only what is here, run: {}",
            ShellCommand::on_this_set("verify").args(["--partial"])
        ),
        SetAdvice::VerifyCopies(places) if places.len() == 1 => format!(
            "to check copies, name all their folders and no manifest. To check this folder alone, run: {}",
            ShellCommand::on_sources("verify", places).args(["--partial"])
        ),
        SetAdvice::VerifyCopies(places) => {
            format!("to check the copies, run: {}", ShellCommand::on_sources("verify", places))
        }
        SetAdvice::Repair(advice) => repair("to repair the set", advice),
        SetAdvice::RepairWithUnread(advice) => {
            repair("to include the pieces that were not read, connect their media", advice)
        }
        SetAdvice::RebuildIfLost(advice) => {
            repair("only if they are lost: to rebuild them", advice)
        }
        SetAdvice::RebuildElsewhere(advice) => repair("to write the piece somewhere else", advice),
        SetAdvice::RepairWithOtherPieces => format!(
            "to repair it, add the folders that hold the other pieces to: {}",
            ShellCommand::on_this_set("repair")
        ),
        SetAdvice::Salvage => format!(
            "to salvage every file that is whole, run: {}",
            ShellCommand::on_this_set("unpack").args(["-o", "salvaged"])
        ),
        _ => return None,
    })
}

fn add_sources(places: &[OsString], flag: Option<&str>) -> String {
    if places.is_empty() {
        let flag = flag.map(|flag| format!(", and {flag}")).unwrap_or_default();
        return format!("add to the command the folders that hold the other pieces{flag}");
    }
    let command = ShellCommand::this_run_with_sources(places).args(flag);
    format!("to read the other pieces too, connect their media and run: {command}")
}

/// An unpack into a folder has restored some files, which would be in the way of the next one.
fn flag_to_resume() -> Option<&'static str> {
    let words: Vec<OsString> = std::env::args_os().skip(1).collect();
    let has_any = |wanted: &[&str]| words.iter().any(|word| wanted.iter().any(|one| word == one));
    // Only `--threads` can bring a value before the verb.
    let verb = words
        .iter()
        .filter_map(|word| word.to_str())
        .find(|word| word.starts_with(char::is_alphabetic));
    let is_unpack = matches!(verb, Some("unpack" | "extract" | "x" | "restore"));
    let is_settled = has_any(&["--force", "--skip-existing", "--tar", "-", "-o-", "--output=-"]);
    (is_unpack && !is_settled).then_some("--skip-existing")
}

fn repair(purpose: &str, advice: &RepairAdvice) -> String {
    let mut command = ShellCommand::on_more_sources("repair", &advice.more_sources);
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

fn select(sets: &[SetChoice]) -> String {
    let line = |set: &SetChoice| {
        let is_name_unique = sets.iter().filter(|other| other.name == set.name).count() == 1;
        let is_name_plain = !set.name.as_encoded_bytes().starts_with(b"-");
        let command = ShellCommand::this_run_without(&["--name", "--set"]);
        if is_name_unique && is_name_plain {
            format!(
                "for '{}', run: {}",
                shown(&set.name),
                command.args(["--name"]).args([&set.name])
            )
        } else {
            format!("for ID {}, run: {}", set.id, command.args(["--set", &set.id]))
        }
    };
    sets.iter().take(MAX_CHOICES).map(line).collect::<Vec<_>>().join("\nhint: ")
}
