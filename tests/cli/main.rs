//! Drives the real `tercet` command. The tests marked `ignore` need root or a server, and
//! `.ci/run` runs them as a second tier.

// Tests that need GNU's tools run on Linux only, and elsewhere leave their helpers unused.
#![cfg_attr(not(target_os = "linux"), allow(dead_code, unused_imports))]

#[cfg(target_os = "linux")]
mod advice;
#[cfg(target_os = "linux")]
mod against;
#[cfg(target_os = "linux")]
mod assurance;
mod buckets;
#[cfg(target_os = "linux")]
mod channel_places;
mod copy;
mod damage;
#[cfg(target_os = "linux")]
mod discs;
#[cfg(target_os = "linux")]
mod examples;
mod finder;
mod finding;
mod frozen;
mod hostile;
#[cfg(target_os = "linux")]
mod input_mounts;
#[cfg(target_os = "linux")]
mod input_quirks;
#[cfg(target_os = "linux")]
mod inputs;
#[cfg(target_os = "linux")]
mod interruptions;
mod layouts;
#[cfg(target_os = "linux")]
mod many_sets;
#[cfg(target_os = "linux")]
mod media;
#[cfg(all(target_os = "linux", feature = "mount"))]
mod mount;
#[cfg(all(target_os = "linux", feature = "s3", feature = "sftp"))]
mod nights;
mod pack_inputs;
#[cfg(target_os = "linux")]
mod pack_one_by_one;
mod pack_places;
mod paper;
#[cfg(target_os = "linux")]
mod promises_inputs;
#[cfg(target_os = "linux")]
mod promises_media;
#[cfg(target_os = "linux")]
mod promises_restore;
#[cfg(target_os = "linux")]
mod read_one_by_one;
mod recovery;
mod recovery_format;
mod rejected;
#[cfg(target_os = "linux")]
mod remotes;
#[cfg(target_os = "linux")]
mod removable_media;
#[cfg(target_os = "linux")]
mod remove;
mod repack;
mod repair;
mod replacing;
mod round_trip;
mod salvage;
mod secrecy;
#[cfg(target_os = "linux")]
mod series;
#[cfg(target_os = "linux")]
mod series_discs;
#[cfg(target_os = "linux")]
mod series_guards;
#[cfg(target_os = "linux")]
mod snapshots;
mod sources;
mod split;
mod support;
mod systems;
#[cfg(target_os = "linux")]
mod terminal;
#[cfg(target_os = "linux")]
mod trees;
#[cfg(target_os = "linux")]
mod unattended;
#[cfg(target_os = "linux")]
mod unpack_media;
mod unpack_options;
#[cfg(target_os = "linux")]
mod unpack_tar;
#[cfg(target_os = "linux")]
mod unpack_target;
mod usage;
mod verify;
