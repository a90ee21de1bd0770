//! What a user can do about an error or a warning, where that depends on the program they use.
//!
//! Messages name no command and no flag. A program words each [`Advice`](crate::Advice) in the
//! terms of its own interface.

pub(crate) mod any;
pub(crate) mod media;
pub(crate) mod pack;
pub(crate) mod set;
pub(crate) mod unpack;
