//! Finds the cheapest way into the page cache, by trying each on the file that is being written.
//!
//! No rule holds everywhere. Huge pages save most faults, but a virtual machine may have to fetch
//! each from its host. Read-ahead gives large pages only on some kernels, and tmpfs has neither.

use std::time::Duration;

use parking_lot::Mutex;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Paging {
    HugePages,
    Unmapped,
    ReadAhead,
}

/// In the order of their trials.
const ALL: [Paging; 3] = [Paging::HugePages, Paging::Unmapped, Paging::ReadAhead];
const TRIAL_LEN: u64 = 8 << 20;
/// The trials are repeated, as a busy moment may have spoilt one.
const PERIOD: u64 = 1 << 30;
/// A write that is not mapped holds the file's lock, which costs more with more workers.
const UNMAPPED_PENALTY: f64 = 1.15;

/// The time and the bytes of the writes so far, for each of [`ALL`].
#[derive(Default)]
pub(super) struct PagingCosts(Mutex<[(Duration, u64); 3]>);

impl PagingCosts {
    pub fn choose(&self, offset: u64) -> Paging {
        let costs = *self.0.lock();
        let cost = |paging: &Paging| {
            let (time, len) = costs[*paging as usize];
            let factor = if *paging == Paging::Unmapped { UNMAPPED_PENALTY } else { 1.0 };
            factor * time.as_secs_f64() / len.max(1) as f64
        };
        let cheapest = || ALL.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b)));
        let on_trial = ALL.get((offset % PERIOD / TRIAL_LEN) as usize).copied();
        on_trial.or_else(cheapest).unwrap_or(Paging::HugePages)
    }

    pub fn add(&self, paging: Paging, time: Duration, len: u64) {
        let total = &mut self.0.lock()[paging as usize];
        *total = (total.0 + time, total.1 + len);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_stays_mapped_unless_that_has_proved_clearly_slower() {
        for (milliseconds, expected) in [
            ([10, 20, 30], Paging::HugePages),
            ([50, 10, 11], Paging::ReadAhead),
            ([20, 10, 20], Paging::Unmapped),
        ] {
            let costs = PagingCosts::default();
            for (trial, time) in (0..).zip(milliseconds) {
                costs.add(costs.choose(trial * TRIAL_LEN), Duration::from_millis(time), TRIAL_LEN);
            }
            assert_eq!(costs.choose(3 * TRIAL_LEN), expected);
            assert_eq!(costs.choose(PERIOD), Paging::HugePages);
        }
    }
}
