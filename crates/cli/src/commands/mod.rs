//! One module for each command.

pub mod add;
pub mod analyze;
pub mod copy;
pub mod index;
pub mod info;
pub mod list;
pub mod manual;
pub mod mount;
pub mod pack;
pub mod remove;
pub mod repack;
pub mod repair;
pub mod split;
pub mod table;
pub mod unpack;
pub mod verify;
