//! Which live files are meant. A pack and a comparison choose them here, and so agree.

use std::path::Path;

use crate::error::{Error, Result};
use crate::input::filter::{Filter, OwnFiles};
use crate::input::inputs::{self, Input, Naming};
use crate::pattern::exclusions::Exclusions;

/// What the user said about the inputs.
pub(crate) struct InputChoice<'a> {
    pub paths: &'a [&'a Path],
    pub naming: Naming,
    pub exclude: &'a [String],
    pub exclude_caches: bool,
    pub one_file_system: bool,
}

impl InputChoice<'_> {
    /// The inputs in the order of the set, of which there is at least one, and what to skip in them.
    pub fn resolve(self) -> Result<(Vec<Input>, Filter)> {
        let Self { paths, naming, exclude, exclude_caches, one_file_system } = self;
        let (exclusions, own_files) = (Exclusions::new(exclude)?, OwnFiles::default());
        if paths.is_empty() {
            return Err(Error::usage("there is no input; name a path"));
        }
        let filter = Filter { exclusions, one_file_system, exclude_caches, own_files };
        Ok((inputs::resolve(paths, naming)?, filter))
    }
}
