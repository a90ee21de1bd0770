//! Why bytes were not accepted.

/// The outcome of decoding.
pub type Result<T> = std::result::Result<T, Error>;

/// Why bytes were not accepted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// They do not start as tercet's do, or nearly so. A file whose start is wiped out looks the same.
    #[error("it is not a tercet file")]
    Foreign,
    /// They look like tercet's, but are cut short or have a wrong checksum.
    #[error("it is damaged")]
    Damaged,
    /// The envelope is intact and comes from a later release.
    #[error("it has format version {0}, which is newer than this program; upgrade tercet")]
    Newer(u16),
    /// The checksum is right, and the content breaks a rule of the format.
    #[error("it breaks the format: {0}")]
    Invalid(&'static str),
}

/// Applies one rejection rule.
pub(crate) fn require(condition: bool, reason: &'static str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Invalid(reason)) }
}
