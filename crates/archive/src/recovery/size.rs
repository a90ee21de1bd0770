//! How much room recovery data takes.

use tercet_format::limits::{MAX_OFFSET, MIN_VOLUME_LEN};
use tercet_format::recovery::{Code, MAX_PERCENT, RecoveryLayout};

use crate::error::{Error, Result};

/// Refuses a percentage that the format has no code for.
pub(crate) fn check_percent(percent: Option<u8>) -> Result<()> {
    percent.map_or(Ok(()), |percent| code(percent).map(drop))
}

fn code(percent: u8) -> Result<Code> {
    Code::for_percent(percent).map_err(|_| {
        Error::usage(format!("recovery data must be from 1% to {MAX_PERCENT}%, not {percent}%"))
    })
}

/// The length of the recovery file of a volume.
pub(crate) fn recovery_len(volume_len: u64, percent: u8) -> Result<u64> {
    Ok(RecoveryLayout { code: code(percent)?, volume_len }.file_len())
}

/// The longest volume that fits in `room` together with its recovery file and `other_len` bytes.
pub(crate) fn volume_size_within(room: u64, other_len: u64, percent: u8) -> Result<u64> {
    let code = code(percent)?;
    let total =
        |volume_len| volume_len + RecoveryLayout { code, volume_len }.file_len() + other_len;
    let least = total(MIN_VOLUME_LEN);
    if room < least {
        return Err(Error::usage(format!(
            "a volume size of {room} bytes is too small for a volume, {percent}% of recovery data, \
             the manifest and the note; it must be at least {least} bytes"
        )));
    }
    let (mut fits, mut too_long) = (MIN_VOLUME_LEN, room.min(MAX_OFFSET));
    while too_long - fits > 1 {
        let middle = fits.midpoint(too_long);
        if total(middle) <= room {
            fits = middle;
        } else {
            too_long = middle;
        }
    }
    Ok(fits)
}
