//! What macOS does in its own way.

mod cache;
mod calls;
mod file_systems;

pub use cache::*;
pub use calls::*;
pub use file_systems::*;
