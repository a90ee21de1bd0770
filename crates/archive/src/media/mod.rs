//! One medium at a time: asking for media through a place that they all share.

pub(crate) mod changer;
pub(crate) mod coverage;
pub(crate) mod drive;
pub(crate) mod gather;
pub(crate) mod medium;
pub(crate) mod options;
pub(crate) mod reader;
pub(crate) mod scratch;
