//! Words the library's advice with this program's commands and flags.

pub mod hints;
mod media;
mod pack;
mod set;
mod unpack;
