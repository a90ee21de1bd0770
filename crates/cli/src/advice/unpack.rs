//! Hints about listing and restoring files.

use tercet_archive::UnpackAdvice;

use crate::shell::ShellCommand;

pub fn hint(advice: &UnpackAdvice) -> Option<String> {
    Some(match advice {
        UnpackAdvice::ListPaths => {
            format!("to see its paths, run: {}", ShellCommand::on_this_set("list"))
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
            ShellCommand::on_this_set("unpack").args(["-o", "salvaged"])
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
