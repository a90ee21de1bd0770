//! Hints about making a set.

use tercet_archive::{PackAdvice, shell_quote};

use crate::commands::pack::command_text;

pub fn hint(advice: &PackAdvice) -> Option<String> {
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
        PackAdvice::LeaveParityOut => "give one -o for each piece, and leave --parity out".into(),
        PackAdvice::TurnCompressionOff => "for no compression, use --no-compress".into(),
        PackAdvice::PackAsStream(path) => match command_text::reading_stream_from(path) {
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
