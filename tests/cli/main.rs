//! Drives the real `tercet` command. The tests marked `ignore` need root or a server, and
//! `.ci/run` runs them as a second tier.

mod buckets;
mod damage;
mod examples;
mod frozen;
mod hostile;
mod inputs;
mod interruptions;
mod layouts;
mod media;
mod paper;
mod rejected;
mod repair;
mod round_trip;
mod salvage;
mod secrecy;
mod sources;
mod support;
#[cfg(unix)]
mod terminal;
mod trees;
mod usage;
mod verify;
