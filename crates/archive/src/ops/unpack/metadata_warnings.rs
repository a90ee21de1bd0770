//! Counts what the target could not hold, for one warning of each sort at the end.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use rustix::io::Errno;

use crate::notice::NoticeKind;
use crate::runtime::control::Control;
use crate::text::{count, escape};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unrestored {
    Symlink,
    Special,
    HardLink,
    Owner,
    Mode,
    Xattr,
    Time,
}

struct Tally {
    count: u64,
    first_path: Vec<u8>,
    first_cause: Errno,
}

#[derive(Default)]
pub(super) struct MetadataWarnings(Mutex<BTreeMap<Unrestored, Tally>>);

impl MetadataWarnings {
    pub fn add(&self, unrestored: Unrestored, path: &[u8], cause: Errno) {
        let first = || Tally { count: 0, first_path: path.to_vec(), first_cause: cause };
        self.0.lock().entry(unrestored).or_insert_with(first).count += 1;
    }

    pub fn tell(&self, control: &Control) {
        for (unrestored, tally) in self.0.lock().iter() {
            let items = count(tally.count, "item");
            let what = match unrestored {
                Unrestored::Symlink => format!("left out {}", count(tally.count, "symbolic link")),
                Unrestored::Special => format!("left out {}", count(tally.count, "special file")),
                Unrestored::HardLink => {
                    format!("made copies for {}", count(tally.count, "hard link"))
                }
                Unrestored::Owner => format!("could not set the owner of {items}"),
                Unrestored::Mode => format!("could not set the mode of {items}"),
                Unrestored::Xattr => format!("could not set extended attributes of {items}"),
                Unrestored::Time => format!("could not set the time of {items}"),
            };
            let (path, cause) = (escape(&tally.first_path), tally.first_cause);
            control.notice(NoticeKind::Unsupported, format!("{what}, such as {path}: {cause}"));
        }
    }
}
