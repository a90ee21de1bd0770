//! Wording about rot and recovery data.

use tercet_archive::Description;

use crate::words::count;

/// What follows "Rot: " in the summary of a new set.
pub fn rot(set: &Description, recovery: Option<u8>) -> String {
    match (recovery, set.total > set.need) {
        (Some(percent), _) => format!(
            "each medium repairs itself, with no other piece, from {percent}% of recovery data"
        ),
        (None, true) => format!(
            "bad sectors are repaired only with more than {} at hand; with --recovery 5% each \
             medium repairs itself",
            count(set.need, "piece")
        ),
        (None, false) => "none is survived, and one bad sector loses up to 4 MiB; with \
                          --recovery 5% each medium repairs itself"
            .to_owned(),
    }
}
