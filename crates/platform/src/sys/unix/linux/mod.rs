//! What Linux does in its own way.

mod cache;
mod calls;
mod disks;
mod file_systems;

pub use cache::*;
pub use calls::*;
pub use disks::physical_disks;
pub use file_systems::*;
