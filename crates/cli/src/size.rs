//! Sizes as people type them.

use bytesize::ByteSize;

/// The discs leave room for their file system, the manifest and the note. `bd25` also fits a disc
/// that is formatted with spare sectors.
const PRESETS: [(&str, u64); 4] = [
    ("fat32", (1 << 32) - 1),
    ("cd", 700_000_000),
    ("dvd", 4_690_000_000),
    ("bd25", 24_200_000_000),
];

pub fn parse(text: &str) -> Result<u64, &'static str> {
    let text = text.trim();
    let preset =
        PRESETS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|preset| preset.1);
    // The library saturates where a size does not fit.
    let typed =
        || text.parse::<ByteSize>().ok().map(|size| size.as_u64()).filter(|size| *size < 1 << 62);
    preset
        .or_else(typed)
        .ok_or("write a size such as 4G, 4 GiB or 4.7GB, or fat32, cd, dvd or bd25")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_typed() {
        assert_eq!(parse("4G"), Ok(4_000_000_000));
        assert_eq!(parse(" 4 GiB"), Ok(4 << 30));
        assert_eq!(parse("4.7GB"), Ok(4_700_000_000));
        assert_eq!(parse("100mb"), Ok(100_000_000));
        assert_eq!(parse("FAT32"), Ok(u32::MAX.into()));
        for text in ["", "big", "-1G", "4,7GB", "1e99", "99999999999999999999999G", "4 GB extra"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
