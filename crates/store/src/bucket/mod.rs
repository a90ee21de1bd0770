//! A prefix in an S3-compatible bucket as a place.
//!
//! ```text
//! place -> writer -> upload -.
//!       -> download ---------+-> retry -> object_store -> transport -> connector
//!       -> lease ------------'     '------- attempt -------'
//! ```

mod attempt;
mod certificates;
mod client;
mod config;
mod connector;
mod download;
mod fault;
mod lease;
pub mod place;
mod retry;
mod transport;
mod upload;
mod writer;
