//! The one bincode configuration of the format: fixed-width, little-endian, bounded.

use bincode::config::{self, Config};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result, require};
use crate::limits::MAX_PLAIN_LEN;

fn configuration() -> impl Config {
    config::legacy().with_limit::<MAX_PLAIN_LEN>()
}

pub(crate) fn append(value: &impl Serialize, out: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(value, out, configuration())
        .expect("plain structures always encode, and a vector always takes them");
}

/// Decodes a value from the front of `bytes`, and moves `bytes` past it.
pub(crate) fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    let (value, used) = bincode::serde::decode_from_slice(bytes, configuration())
        .map_err(|_| Error::Invalid("a field is cut short or has an unknown value"))?;
    *bytes = &bytes[used..];
    Ok(value)
}

/// Decodes a value that fills `bytes`.
pub(crate) fn decode<T: DeserializeOwned>(mut bytes: &[u8]) -> Result<T> {
    let value = take(&mut bytes)?;
    require(bytes.is_empty(), "bytes follow the last field")?;
    Ok(value)
}
