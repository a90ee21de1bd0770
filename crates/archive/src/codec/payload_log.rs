//! Keeps a set that is encoded several times from ever encrypting two payloads under one nonce.

use std::collections::HashMap;

use parking_lot::Mutex;
use tercet_codec::Context;

use crate::error::{Error, ErrorKind, Result};

/// The hash of each record's payload as it was first seen. A record's number is its nonce.
#[derive(Default)]
pub(crate) struct PayloadLog(Mutex<HashMap<u64, blake3::Hash>>);

impl PayloadLog {
    /// Call this before encrypting. It fails if this record had another payload before.
    pub fn check(&self, context: &Context, payload: &[u8]) -> Result<()> {
        let flags = [context.kind as u8, context.compressed.into()];
        let hash = blake3::Hasher::new().update(payload).update(&flags).finalize();
        if *self.0.lock().entry(context.number).or_insert(hash) == hash {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::InputChanged,
            "the input has changed since the first medium was written",
        ))
    }
}

#[cfg(test)]
mod tests {
    use tercet_format::{RecordKind, SetId};

    use super::*;

    #[test]
    fn a_record_may_repeat_and_may_not_differ() {
        let log = PayloadLog::default();
        let record = |number, kind| Context { id: SetId([0; 32]), number, kind, compressed: false };
        assert!(log.check(&record(0, RecordKind::Files), b"a").is_ok());
        assert!(log.check(&record(1, RecordKind::Files), b"b").is_ok());
        assert!(log.check(&record(0, RecordKind::Files), b"b").is_err());
        assert!(log.check(&record(0, RecordKind::Page), b"a").is_err());
        assert!(log.check(&record(0, RecordKind::Files), b"a").is_ok());
    }
}
