//! The restore page, which `build.rs` makes from the folder `page`.

/// The file `tercet-restore.html`. It is the same for every set.
pub const PAGE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/page.html"));

/// No release has a longer one.
pub const MAX_PAGE_LEN: u64 = 1_000_000;

/// How the page of every release starts.
pub const PAGE_START: &[u8] = b"<!doctype html>\n<!-- tercet restore page -->";

/// The BLAKE3 hashes of the pages of earlier releases. Each release adds that of its own.
const RELEASED: [&str; 0] = [];

/// Whether this or an earlier release wrote these bytes.
pub fn is_released_page(bytes: &[u8]) -> bool {
    bytes == PAGE || RELEASED.contains(&blake3::hash(bytes).to_hex().as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_page_is_small_and_known_by_its_start_and_by_all_its_bytes() {
        assert!(PAGE.len() as u64 <= MAX_PAGE_LEN, "{}", PAGE.len());
        assert!(PAGE.starts_with(PAGE_START) && is_released_page(PAGE));
        assert!(!is_released_page(&[PAGE, b" "].concat()));
    }
}
