//! The places that a manifest records. They are hints, and may come from a stranger.

use std::path::{Component, Path, Prefix};

use tercet_platform::path::from_bytes;
use tercet_store::Address;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum RecordedPlace {
    /// It can be searched without asking the user.
    Followable(Address),
    /// Opening it would contact a host that the manifest chose, so the user must name it.
    NeedsNaming(Address),
    /// A label, or a path of another operating system.
    Unusable,
}

impl RecordedPlace {
    pub fn parse(text: &[u8]) -> Self {
        let Ok(address) = Address::parse(&from_bytes(text)) else { return Self::Unusable };
        match &address {
            Address::Local(path) if !path.is_absolute() => Self::Unusable,
            Address::Local(path) if is_network_or_device_path(path) => Self::NeedsNaming(address),
            _ if address.needs_explicit_naming() => Self::NeedsNaming(address),
            _ => Self::Followable(address),
        }
    }

    pub fn address(&self) -> Option<&Address> {
        match self {
            Self::Followable(address) | Self::NeedsNaming(address) => Some(address),
            Self::Unusable => None,
        }
    }
}

/// On Windows, any absolute path that does not start with a drive letter.
fn is_network_or_device_path(path: &Path) -> bool {
    matches!(
        path.components().next(),
        Some(Component::Prefix(prefix))
            if !matches!(prefix.kind(), Prefix::Disk(_) | Prefix::VerbatimDisk(_))
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_followed(text: &str) -> bool {
        matches!(RecordedPlace::parse(text.as_bytes()), RecordedPlace::Followable(_))
    }

    #[test]
    fn only_this_systems_own_absolute_paths_are_followed() {
        assert_eq!(is_followed("/mnt/usb1"), cfg!(unix));
        assert_eq!(is_followed(r"E:\set"), cfg!(windows));
        assert_eq!(is_followed("//host/share"), cfg!(unix));
        for text in
            [r"\\host\share", r"\\?\UNC\host\share", r"\\.\pipe\x", "disc 2", "..", "", "ftp://y"]
        {
            assert!(!is_followed(text), "{text}");
        }
    }
}
