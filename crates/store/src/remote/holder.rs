//! What a lease says about the run that holds it, and how to tell that this run is over.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use tercet_platform::process::{has_ended, process_id_scope};

const MARK: &str = "tercet-lease";
/// No lease is honoured for longer without a renewal, whatever it claims.
pub const LONGEST_TERM: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Holder {
    /// Tells apart two leases of one process.
    token: u64,
    /// Equal for processes that see the same process IDs, or 0 if unknown. A hash, so that it
    /// tells the provider nothing about the machine.
    machine: u64,
    process: u32,
    /// How long the lease lasts after each renewal.
    pub term: Duration,
}

impl Holder {
    pub fn this_run(term: Duration) -> Self {
        let (token, process) = (fastrand::u64(..), std::process::id());
        let term = Duration::from_secs(term.as_secs());
        Self { token, machine: this_machine().unwrap_or(0), process, term }
    }

    /// `renewal` makes each version differ, and with it the ETag that another run must name to take it over.
    pub fn to_text(self, renewal: u64) -> String {
        let Self { token, machine, process, term } = self;
        format!("{MARK} {token} {machine} {process} {} {renewal}\n", term.as_secs())
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut words = str::from_utf8(text).ok()?.strip_prefix(MARK)?.split_whitespace();
        let mut number = || words.next()?.parse::<u64>().ok();
        Some(Self {
            token: number()?,
            machine: number()?,
            process: number()?.try_into().ok()?,
            term: Duration::from_secs(number()?).min(LONGEST_TERM),
        })
    }

    /// Whether it ran on this machine and has ended, so that its term need not be waited out.
    pub fn is_dead(self) -> bool {
        this_machine() == Some(self.machine) && has_ended(self.process)
    }
}

fn this_machine() -> Option<u64> {
    let mut hasher = DefaultHasher::new();
    process_id_scope()?.hash(&mut hasher);
    Some(hasher.finish())
}
