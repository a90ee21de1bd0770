//! One file of a rescue kit.

use std::borrow::Cow;
use std::fmt;

/// One file of a rescue kit, which goes into the folder `tercet-rescue` in each place.
#[derive(Clone)]
pub struct RescueFile {
    pub(crate) name: String,
    pub(crate) contents: Cow<'static, [u8]>,
    pub(crate) is_program: bool,
}

impl RescueFile {
    /// A document or a script. `name` has no folder.
    pub fn document(name: impl Into<String>, contents: impl Into<Cow<'static, [u8]>>) -> Self {
        Self { name: name.into(), contents: contents.into(), is_program: false }
    }

    /// A file that is to be executable.
    pub fn program(name: impl Into<String>, contents: impl Into<Cow<'static, [u8]>>) -> Self {
        Self { is_program: true, ..Self::document(name, contents) }
    }
}

impl fmt::Debug for RescueFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("RescueFile").field(&self.name).finish()
    }
}
