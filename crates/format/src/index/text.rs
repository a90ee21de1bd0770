//! How bytes stand in JSON.

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize, Serializer};

/// 32 bytes, written as hexadecimal digits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digest(pub [u8; 32]);

impl Serialize for Digest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&blake3::Hash::from_bytes(self.0).to_hex())
    }
}

impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let digits = <&str>::deserialize(deserializer)?.as_bytes();
        // Without a branch on each digit, as an index has millions that cannot be predicted.
        if digits.len() != 64 || !digits.iter().fold(true, |all, it| all & it.is_ascii_hexdigit()) {
            return Err(de::Error::custom("not 64 hexadecimal digits"));
        }
        let value = |at: usize| (digits[at] & 15) + 9 * (digits[at] >> 6);
        Ok(Self(std::array::from_fn(|at| value(2 * at) << 4 | value(2 * at + 1))))
    }
}

/// A string if the bytes are UTF-8, and otherwise an array of numbers. `serde_bytes` reads both.
pub(super) struct Text<'a>(pub &'a [u8]);

impl Serialize for Text<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match str::from_utf8(self.0) {
            Ok(text) => serializer.serialize_str(text),
            Err(_) => serializer.serialize_bytes(self.0),
        }
    }
}

pub(super) fn text<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    Text(bytes).serialize(serializer)
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
