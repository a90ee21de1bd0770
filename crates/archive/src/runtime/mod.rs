//! What every operation runs on: progress and cancellation, workers and buffers.

pub(crate) mod connect;
pub(crate) mod control;
pub(crate) mod overlap;
pub(crate) mod pipeline;
pub(crate) mod pool;
pub(crate) mod workers;
