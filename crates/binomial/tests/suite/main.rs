//! The crate's tests, through its public interface.

mod damage;
mod exact;
mod paper;
mod parameters;
mod pinned;
mod properties;
mod radix;
mod support;
