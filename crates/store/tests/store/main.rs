//! The store's tests. Those marked `ignore` need a server, which `.ci/with-servers` provides:
//!
//! ```text
//! .ci/with-servers cargo test -p tercet-store -- --include-ignored
//! ```

mod addresses;
mod folders;
#[cfg(target_os = "linux")]
mod mounts;
mod site;
mod suite;

#[cfg(feature = "s3")]
mod buckets;
#[cfg(feature = "s3")]
mod faults;
#[cfg(feature = "s3")]
mod leases;
#[cfg(feature = "s3")]
mod providers;
#[cfg(feature = "s3")]
#[path = "../support/proxy.rs"]
mod proxy;
#[cfg(feature = "s3")]
mod refusals;
#[cfg(feature = "s3")]
mod server;

#[cfg(feature = "sftp")]
#[path = "../support/relay.rs"]
mod relay;
#[cfg(all(feature = "sftp", unix))]
mod sftp_commands;
#[cfg(feature = "sftp")]
mod sftp_faults;
#[cfg(feature = "sftp")]
mod sftp_sites;
