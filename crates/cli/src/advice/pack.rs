//! Hints about making a set.

use tercet_archive::PackAdvice;

pub fn hint(advice: &PackAdvice) -> Option<String> {
    Some(match advice {
        PackAdvice::ReplaceOrRename => "use --force to replace it, or choose another --name".into(),
        _ => return None,
    })
}
