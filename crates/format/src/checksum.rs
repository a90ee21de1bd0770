//! CRC-32C, the format's one checksum.

#[cfg(not(target_family = "wasm"))]
pub(crate) use crc_fast::crc32_iscsi as crc32c;

#[cfg(target_family = "wasm")]
pub(crate) fn crc32c(bytes: &[u8]) -> u32 {
    use crc::{CRC_32_ISCSI, Crc, Table};

    static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISCSI);
    CRC.checksum(bytes)
}
