//! What every operation runs on: progress and cancellation, workers and buffers.

pub(crate) mod control;
#[cfg_attr(target_family = "wasm", path = "pipeline_web.rs")]
pub(crate) mod pipeline;
pub(crate) mod workers;
