//! One medium at a time: asking for media through a place that they all share.

pub(crate) mod changer;
pub(crate) mod drive;
