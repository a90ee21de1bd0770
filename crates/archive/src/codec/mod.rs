//! Encodes one record's plain bytes as parts, and decodes them:
//!
//! ```text
//! plain -> zstd -> encrypt -> split into core, flag, P-flag -> cut into parts -> parity
//! ```

pub(crate) mod cipher;
pub(crate) mod compress;
pub(crate) mod decode;
pub(crate) mod encode;
pub(crate) mod payload_log;
