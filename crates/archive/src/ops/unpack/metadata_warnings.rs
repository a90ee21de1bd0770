//! Counts what the target could not hold, for one warning of each sort at the end.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use parking_lot::Mutex;
use tercet_format::{ArchivePath, ArchivePathBuf};

use crate::entry::to_path;
use crate::notice::{Notice, NoticeKind};
use crate::runtime::control::Control;
use tercet_text::{count, escape};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unrestored {
    Symlink,
    Special,
    HardLink,
    Owner,
    Mode,
    Xattr,
    InheritedAcl,
    Time,
}

struct Cases {
    count: u64,
    first_path: ArchivePathBuf,
    first_cause: io::Error,
}

#[derive(Default)]
pub(super) struct MetadataWarnings(Mutex<BTreeMap<Unrestored, Cases>>);

impl MetadataWarnings {
    pub fn add(&self, unrestored: Unrestored, path: &ArchivePath, cause: io::Error) {
        let first = || Cases { count: 0, first_path: path.to_owned(), first_cause: cause };
        self.0.lock().entry(unrestored).or_insert_with(first).count += 1;
    }

    pub fn report(&self, target: &Path, control: &Control) {
        for (unrestored, cases) in std::mem::take(&mut *self.0.lock()) {
            let items = count(cases.count, "item");
            let what = match unrestored {
                Unrestored::Symlink => format!("left out {}", count(cases.count, "symbolic link")),
                Unrestored::Special => format!("left out {}", count(cases.count, "special file")),
                Unrestored::HardLink => {
                    format!("made copies for {}", count(cases.count, "hard link"))
                }
                Unrestored::Owner => format!("could not set the owner of {items}"),
                Unrestored::Mode => format!("could not set the mode of {items}"),
                Unrestored::Xattr => format!("could not set extended attributes of {items}"),
                Unrestored::InheritedAcl => {
                    format!("could not remove the inherited ACL of {items}")
                }
                Unrestored::Time => format!("could not set the time of {items}"),
            };
            let Cases { first_path, first_cause, .. } = cases;
            let message = format!("{what}, such as {}: {first_cause}", escape(&first_path));
            let notice = Notice::new(NoticeKind::Unsupported, message);
            control.warn(
                notice.with_path(target.join(to_path(&first_path))).with_io_cause(first_cause),
            );
        }
    }
}
