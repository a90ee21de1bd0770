//! Hints about finding, opening and repairing a set.

use tercet_archive::SetAdvice;

pub fn hint(advice: &SetAdvice) -> Option<String> {
    Some(match advice {
        SetAdvice::GivePassphrase => {
            "give it with --passphrase-file or --passphrase-command".into()
        }
        SetAdvice::SelectOneSet => "choose one with --name or --set".into(),
        _ => return None,
    })
}
