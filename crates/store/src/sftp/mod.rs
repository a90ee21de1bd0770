//! A folder on an SFTP server as a place. The server is a child process that speaks SFTP on its
//! standard input and output: `ssh -s HOST sftp`, or `rclone serve sftp --stdio`.
//!
//! ```text
//! place -> writer ---.
//!       -> download -+-> file -> client (retries, reconnects) -> requests -> session -> process
//!       -> lease ----'
//! ```

mod client;
mod command;
mod diagnosis;
mod download;
mod fault;
mod file;
mod folder;
mod lease;
mod packets;
pub mod place;
mod pool;
mod process;
mod requests;
mod session;
mod writer;
