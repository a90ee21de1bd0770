//! The settings of a bucket, from the environment and the AWS profile files.

mod profile;
pub mod resolve;
#[cfg(test)]
mod tests;
