//! Counts what the target could not hold, for one warning of each sort at the end.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use rustix::io::Errno;

use crate::text::count;
use crate::{Control, NoticeKind, escape};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shortfall {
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
pub(super) struct Shortfalls(Mutex<BTreeMap<Shortfall, Tally>>);

impl Shortfalls {
    pub fn add(&self, shortfall: Shortfall, path: &[u8], cause: Errno) {
        let first = || Tally { count: 0, first_path: path.to_vec(), first_cause: cause };
        self.0.lock().entry(shortfall).or_insert_with(first).count += 1;
    }

    pub fn tell(&self, control: &Control) {
        for (shortfall, tally) in self.0.lock().iter() {
            let items = count(tally.count, "item");
            let what = match shortfall {
                Shortfall::Symlink => format!("left out {}", count(tally.count, "symbolic link")),
                Shortfall::Special => format!("left out {}", count(tally.count, "special file")),
                Shortfall::HardLink => {
                    format!("made copies for {}", count(tally.count, "hard link"))
                }
                Shortfall::Owner => format!("could not set the owner of {items}"),
                Shortfall::Mode => format!("could not set the mode of {items}"),
                Shortfall::Xattr => format!("could not set extended attributes of {items}"),
                Shortfall::Time => format!("could not set the time of {items}"),
            };
            let (path, cause) = (escape(&tally.first_path), tally.first_cause);
            control.notice(NoticeKind::Unsupported, format!("{what}, such as {path}: {cause}"));
        }
    }
}
