//! One medium at a time: asking for media through a place that they all share.

pub(crate) mod drive;
pub(crate) mod needs;
pub(crate) mod reader;
pub(crate) mod scratch;
pub(crate) mod seen;
pub(crate) mod series;
pub(crate) mod set;
