//! The variables that remote places take their settings from.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fmt;

/// A set of environment variables. It may hold secrets, so its `Debug` shows no values.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Environment(HashMap<OsString, OsString>);

impl Environment {
    /// The variables of this process.
    pub fn of_process() -> Self {
        std::env::vars_os().collect()
    }

    /// An empty variable counts as unset, as `NAME= command` means it.
    #[cfg(any(feature = "s3", feature = "sftp"))]
    pub(crate) fn get(&self, name: &str) -> Option<&std::ffi::OsStr> {
        let value = self.0.get(std::ffi::OsStr::new(name))?;
        (!value.is_empty()).then_some(value)
    }

    #[cfg(feature = "sftp")]
    pub(crate) fn variables(&self) -> impl Iterator<Item = (&OsString, &OsString)> {
        self.0.iter()
    }
}

/// Of two values for one name, the later holds.
impl<N: Into<OsString>, V: Into<OsString>> FromIterator<(N, V)> for Environment {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(variables: I) -> Self {
        Self(variables.into_iter().map(|(name, value)| (name.into(), value.into())).collect())
    }
}

impl fmt::Debug for Environment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}
