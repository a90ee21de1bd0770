//! Drives the real operations against drives in memory that fail on purpose, and checks the
//! invariants of docs/architecture.md after every step.

mod drives;
mod every_call;
mod found;
mod model;
mod sequences;
mod series;
mod steps;
