//! The bounds that keep a hostile set from exhausting memory or time.

/// Bytes of file content in a full shard.
pub const SHARD_LEN: usize = 4 << 20;
/// The longest encoded table.
pub const MAX_TABLE_LEN: usize = 3 << 20;
/// The longest content of a record, before compression.
pub const MAX_PLAIN_LEN: usize = SHARD_LEN + MAX_TABLE_LEN + 4;
/// The most bytes in a record's three channels together.
pub const MAX_CHANNELS_LEN: u64 = 256 << 20;
/// The longest volume head, trailer or record header.
pub const MAX_HEADER_LEN: usize = 16 << 10;
/// The longest manifest.
pub const MAX_MANIFEST_LEN: usize = 1 << 20;
/// The smallest volume size: room for a head, a trailer and any one unit.
pub const MIN_VOLUME_LEN: u64 = 64_000;
/// The largest offset, size or record number. Sums of two cannot overflow.
pub const MAX_OFFSET: u64 = 1 << 62;
/// The largest size of a file, which is also that of `off_t`.
pub const MAX_FILE_LEN: u64 = i64::MAX as u64;
/// The most pieces in a set.
pub const MAX_PIECES: usize = 64;
/// The longest name of a set. It leaves room for suffixes in a 255-byte file name.
pub const MAX_NAME_LEN: usize = 200;
/// The longest text of a scheme.
pub const MAX_SCHEME_LEN: usize = 8 << 10;
/// The most sets that one set can say it replaces.
pub const MAX_REPLACED: usize = 8;
/// The most sets in a series.
pub const MAX_SERIES_LEN: u32 = 99_999;
/// The longest path or link target.
pub const MAX_PATH_LEN: usize = 32 << 10;
/// The most components in a path.
pub const MAX_DEPTH: usize = 4096;
/// The most bytes in the encoded extended attributes of one entry.
pub const MAX_XATTRS_LEN: usize = 1 << 20;
/// The most memory that Argon2 may ask for, in KiB.
pub const MAX_ARGON2_MEMORY_KIB: u32 = 1 << 20;
/// The most passes that Argon2 may ask for.
pub const MAX_ARGON2_PASSES: u32 = 10;
/// The most lanes that Argon2 may ask for.
pub const MAX_ARGON2_PARALLELISM: u32 = 16;
