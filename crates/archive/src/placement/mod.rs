//! Judges where a set's pieces are: how many places and disks it can lose, and what is unsafe.

pub(crate) mod judge;
mod margin;
mod site;
