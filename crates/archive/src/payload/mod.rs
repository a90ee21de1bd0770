//! Between a record's plain bytes and its payload: zstd and AES-256-GCM, which need C and so are not
//! in `tercet-codec`.

pub(crate) mod cipher;
pub(crate) mod compress;
pub(crate) mod decoder;
pub(crate) mod passphrase;
pub(crate) mod sha256;
pub(crate) mod spool;
