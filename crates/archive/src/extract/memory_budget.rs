//! Limits the entries that are kept in memory. A few bytes of a hostile set can expand to an entry
//! of 1 MiB.

use tercet_format::Entry;

use crate::error::{Error, ErrorKind, Result};

/// Room for a million ordinary entries.
const LIMIT: usize = 256 << 20;

#[derive(Default)]
pub(crate) struct MemoryBudget {
    used: usize,
}

impl MemoryBudget {
    pub fn take(&mut self, entry: &Entry) -> Result<()> {
        self.used += entry.max_encoded_len();
        if self.used <= LIMIT {
            return Ok(());
        }
        let message = "the set is refused: it would take over 256 MiB of memory for names and \
                       attributes. If you selected a part of it, unpack all of it instead";
        Err(Error::new(ErrorKind::Invalid, message))
    }

    pub fn give_back(&mut self, entry: &Entry) {
        self.used = self.used.saturating_sub(entry.max_encoded_len());
    }
}
