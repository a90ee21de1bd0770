//! Between a record's plain bytes and its payload: zstd and AES-256-GCM, which need C and so are not
//! in `tercet-codec`.

pub(crate) mod cipher;
#[cfg_attr(target_family = "wasm", path = "compress_web.rs")]
pub(crate) mod compress;
#[cfg_attr(target_family = "wasm", path = "crypto_web.rs")]
pub(crate) mod crypto;
pub(crate) mod decoder;
pub(crate) mod passphrase;
pub(crate) mod sha256;
#[cfg_attr(target_family = "wasm", path = "spool_web.rs")]
pub(crate) mod spool;

/// zstd's own.
pub(crate) const DEFAULT_LEVEL: i32 = 3;
