//! Hints about recovery data and working one medium at a time.

use tercet_archive::{MediaAdvice, SetAdvice};

use crate::advice::set;
use crate::media::in_use::options_in_use;
use crate::shell::ShellCommand;

pub fn hint(advice: &MediaAdvice) -> Option<String> {
    Some(match advice {
        MediaAdvice::OtherScratch => "name another folder with --scratch".into(),
        MediaAdvice::RepairAlone => {
            let command = ShellCommand::on_this_set("repair").args(["--partial"]);
            format!("to repair it from its recovery data, run: {command}")
        }
        MediaAdvice::RepairOneByOne => {
            let command = ShellCommand::on_this_set("repair").args(options_in_use()?);
            format!("to repair the set, run: {command}")
        }
        _ => return None,
    })
}

/// Advice about a set names its sources, and with `--one-by-one` those are copies of the media.
pub fn hint_for_one_by_one(advice: &SetAdvice) -> Option<String> {
    match advice {
        SetAdvice::Repair(_) | SetAdvice::RepairWithOtherPieces => {
            hint(&MediaAdvice::RepairOneByOne)
        }
        SetAdvice::AddSources(_) => Some("run it again, and insert the other media too".into()),
        SetAdvice::GivePassphrase | SetAdvice::SelectOneSet(_) => set::hint(advice),
        _ => None,
    }
}
