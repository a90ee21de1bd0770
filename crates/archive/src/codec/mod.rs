//! One record's way from plain bytes to parts, and back:
//!
//! ```text
//! plain -> zstd -> seal -> split into core, flag, P-flag -> cut into parts -> parity
//! ```

pub(crate) mod cipher;
pub(crate) mod compress;
pub(crate) mod decode;
pub(crate) mod encode;
pub(crate) mod layout;
pub(crate) mod parity;
pub(crate) mod shares;
