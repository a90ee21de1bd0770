//! Bounds the entries that wait in memory. Each can be 1 MiB, from a few bytes of a hostile set.

use tercet_format::Entry;

use crate::error::{Error, ErrorKind, Result};

/// Room for a million ordinary entries.
const LIMIT: usize = 256 << 20;

#[derive(Default)]
pub(super) struct MemoryBudget {
    used: usize,
}

impl MemoryBudget {
    pub fn take(&mut self, entry: &Entry) -> Result<()> {
        self.used += entry.max_encoded_len();
        let message = "the set is refused, as over 256 MiB of names and attributes would have to wait \
                       in memory; if you gave --only, unpack all of it instead";
        if self.used <= LIMIT { Ok(()) } else { Err(Error::new(ErrorKind::Invalid, message)) }
    }

    pub fn give_back(&mut self, entry: &Entry) {
        self.used = self.used.saturating_sub(entry.max_encoded_len());
    }
}
