//! Puts hints under an error or a warning.

use std::fmt::Display;

use tercet_archive::Advice;

use crate::advice::{media, pack, set, unpack};
use crate::media::in_use::options_in_use;

/// `message`, and a line for each different piece of advice.
pub fn with_hints(message: impl Display, advice: &[Advice]) -> String {
    let mut lines = vec![message.to_string()];
    for line in advice.iter().filter_map(hint).map(|hint| format!("hint: {hint}")) {
        if !lines.contains(&line) {
            lines.push(line);
        }
    }
    lines.join("\n")
}

fn hint(advice: &Advice) -> Option<String> {
    match advice {
        Advice::Pack(advice) => pack::hint(advice),
        Advice::Set(advice) if options_in_use().is_some() => media::hint_for_one_by_one(advice),
        Advice::Set(advice) => set::hint(advice),
        Advice::Unpack(advice) => unpack::hint(advice),
        Advice::Media(advice) => media::hint(advice),
        _ => None,
    }
}
