//! Takes entries and their bytes out of a set, for the operations that deliver them somewhere:
//!
//! ```text
//! all records, or filter -> select | read and decode -> batch | in order
//!            main thread           |         workers          | main thread
//! ```

pub(crate) mod batch;
pub(crate) mod extractor;
pub(crate) mod filter;
pub(crate) mod memory_budget;
mod salvage;
pub(crate) mod segments;
mod select;
