//! The crate's tests, through its public interface.

mod api;
mod damage;
mod exact;
mod fast_paths;
mod paper;
mod parameters;
mod pinned;
mod properties;
mod radix;
mod streams;
mod support;
