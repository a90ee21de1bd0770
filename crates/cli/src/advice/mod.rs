//! Words the library's advice with this program's commands and flags.

pub mod hints;
mod pack;
mod set;
mod unpack;
