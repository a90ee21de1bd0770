//! Why decoding failed. Damage is no error here: it gives `None` or `false`.

use std::fmt::Display;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug)]
pub enum Error {
    /// Authentic bytes break the format.
    Invalid(String),
    /// An environment variable asks for a kernel that there is not.
    Environment(String),
    /// Argon2 cannot get its memory.
    Memory(String),
    /// A [`StoredFile`](crate::StoredFile) was told to stop.
    Cancelled,
    Internal(String),
}

impl Error {
    pub(crate) fn invalid(cause: impl Display) -> Self {
        Self::Invalid(cause.to_string())
    }

    pub(crate) fn internal(cause: impl Display) -> Self {
        Self::Internal(cause.to_string())
    }
}
