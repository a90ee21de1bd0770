//! A limit on the bytes a second that all places of a run share.

use std::num::NonZeroU64;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// Transfers take turns this often, so that none waits long enough to look stalled.
const TURNS_PER_SECOND: u64 = 50;
const MAX_TURN_LEN: u64 = 256 << 10;
/// Time that was not used can be made up for this long, as every sleep lasts a little too long.
const MAX_CREDIT: Duration = Duration::from_millis(100);

/// It holds for the remote places together, or for the local ones in a run that has no other.
#[derive(Debug)]
pub struct Throttle {
    bytes_per_second: u64,
    /// When the bytes granted so far will have passed.
    busy_until: Mutex<Instant>,
    has_remote_place: AtomicBool,
}

impl Throttle {
    /// Give the same one to every place of a run.
    pub fn new(bytes_per_second: NonZeroU64) -> Self {
        Self {
            bytes_per_second: bytes_per_second.get(),
            busy_until: Mutex::new(Instant::now()),
            has_remote_place: AtomicBool::new(false),
        }
    }

    pub(crate) fn note_remote_place(&self) {
        self.has_remote_place.store(true, Ordering::Relaxed);
    }

    pub(crate) fn holds_for_local_places(&self) -> bool {
        !self.has_remote_place.load(Ordering::Relaxed)
    }

    /// The bytes of one turn.
    pub(crate) fn turn_len(&self) -> usize {
        (self.bytes_per_second / TURNS_PER_SECOND).clamp(1, MAX_TURN_LEN) as usize
    }

    /// How long to wait for each turn of `len` bytes. A turn is booked when its item is taken.
    pub(crate) fn waits(&self, len: usize) -> impl Iterator<Item = Duration> {
        (0..len)
            .step_by(self.turn_len())
            .map(move |start| self.book(self.turn_len().min(len - start), Instant::now()))
    }

    fn book(&self, len: usize, now: Instant) -> Duration {
        let mut busy_until = self.busy_until.lock();
        let start = now.checked_sub(MAX_CREDIT).unwrap_or(now).max(*busy_until);
        *busy_until = start + Duration::from_secs_f64(len as f64 / self.bytes_per_second as f64);
        busy_until.saturating_duration_since(now)
    }

    /// How many of `slots` one request takes. On a limited line, more requests at once would only
    /// hold more memory, and leave each connection idle for longer.
    #[cfg(feature = "s3")]
    pub(crate) fn slots_per_request(&self, slots: u32) -> u32 {
        const RATE_PER_REQUEST: u64 = 8 << 20;
        slots / (self.bytes_per_second / RATE_PER_REQUEST).clamp(2, slots.into()) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_take_their_time_and_a_pause_earns_little() {
        let throttle = Throttle::new(1000.try_into().unwrap());
        let start = *throttle.busy_until.lock();
        let wait = |len, second| throttle.book(len, start + Duration::from_secs(second));
        assert_eq!(wait(500, 0), Duration::from_millis(500));
        assert_eq!(wait(2500, 0), Duration::from_secs(3));
        assert_eq!(wait(1000, 60), Duration::from_secs(1) - MAX_CREDIT);
        assert_eq!(throttle.waits(41).count(), 3);
    }
}
