//! Hints about listing and restoring files.

use tercet_archive::UnpackAdvice;

use crate::shell::ShellCommand;

pub fn hint(advice: &UnpackAdvice) -> Option<String> {
    Some(match advice {
        UnpackAdvice::ListPaths => {
            format!("to see its paths, run: {}", ShellCommand::on_this_set("list"))
        }
        _ => return None,
    })
}
