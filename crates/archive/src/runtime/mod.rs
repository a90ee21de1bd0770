//! What every operation runs on: progress and cancellation, workers and buffers.

pub(crate) mod control;
pub(crate) mod pipeline;
pub(crate) mod workers;
