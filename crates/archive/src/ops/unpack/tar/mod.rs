//! Writes a set as a pax tar.

mod acl;
mod header;
mod layout;
pub(crate) mod run;
