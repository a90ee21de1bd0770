//! The store's tests. Those marked `ignore` need a server, which `.ci/with-s3` provides:
//!
//! ```text
//! .ci/with-s3 cargo test -p tercet-store -- --include-ignored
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
#[path = "../support/proxy.rs"]
mod proxy;
#[cfg(feature = "s3")]
mod refusals;
#[cfg(feature = "s3")]
mod server;
