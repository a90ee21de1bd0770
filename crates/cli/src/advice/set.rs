//! Hints about finding, opening and repairing a set.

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
        SetAdvice::AddSources(places) if places.is_empty() => {
            "add the folders that hold the other pieces to the command".into()
        }
        SetAdvice::AddSources(places) => format!(
            "to read the other pieces too, connect their media and run: {}",
            ShellCommand::this_run_with_sources(places)
        ),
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
