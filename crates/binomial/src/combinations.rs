//! Binomial coefficients, and the numbering of bit patterns that have the same number of ones.

/// Pascal's triangle, padded with zeros. Its largest entry, C(64, 32), is below 2^61.
static PASCAL: [[u64; 65]; 65] = {
    let mut rows = [[0; 65]; 65];
    let mut n = 0;
    while n <= 64 {
        rows[n][0] = 1;
        let mut k = 1;
        while k <= n {
            rows[n][k] = rows[n - 1][k - 1] + rows[n - 1][k];
            k += 1;
        }
        n += 1;
    }
    rows
};

/// C(n, k) for arguments up to 64; 0 when `k > n`.
pub(crate) fn choose(n: u32, k: u32) -> u64 {
    PASCAL[n as usize][k as usize]
}

/// How many smaller numbers have as many ones as `pattern`.
///
/// This is the sum of equation (4): a one with `a` digits after it, `b` of them ones, weighs
/// C(a, b + 1).
pub(crate) fn rank(mut pattern: u64) -> u64 {
    let (mut sum, mut seen) = (0, 0);
    while pattern != 0 {
        seen += 1;
        sum += choose(pattern.trailing_zeros(), seen);
        pattern &= pattern - 1;
    }
    sum
}

/// The `len`-bit pattern with `ones` ones and the given [`rank`], which is below C(len, ones).
pub(crate) fn unrank(mut rank: u64, mut ones: u32, len: u32) -> u64 {
    let mut pattern = 0;
    for position in (0..len).rev() {
        // The digits are random, so a branch here would be mispredicted half the time.
        let weight = choose(position, ones);
        let taken = rank >= weight;
        rank = std::hint::select_unpredictable(taken, rank.wrapping_sub(weight), rank);
        ones -= u32::from(taken);
        pattern = pattern << 1 | u64::from(taken);
    }
    pattern
}

/// The length of the shortest prefix of `window` that holds `count` ones (1 to 64), or 65 if
/// there is none.
pub(crate) fn prefix_with_ones(window: u64, count: u32) -> u32 {
    const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
    const TOP_BITS: u64 = 0x80 * EACH_BYTE;
    // Given running totals in its bytes, counts the totals that fall short of `target`.
    let short_of = |totals: u64, target: u32| {
        let reached = (totals | TOP_BITS) - u64::from(target) * EACH_BYTE;
        (reached & TOP_BITS).trailing_zeros() / 8
    };

    let bytes = window.swap_bytes();
    let pairs = bytes - (bytes >> 1 & (0x55 * EACH_BYTE));
    let nibbles = (pairs & (0x33 * EACH_BYTE)) + (pairs >> 2 & (0x33 * EACH_BYTE));
    let totals = ((nibbles + (nibbles >> 4)) & (0x0f * EACH_BYTE)).wrapping_mul(EACH_BYTE);
    let skipped = 8 * short_of(totals, count);
    if skipped == 64 {
        return 65;
    }

    // The same search again, over the digits of the byte found, spread out one to a byte.
    let missing = count - u32::from((totals << 8 >> skipped) as u8);
    let byte = bytes >> skipped & 0xff;
    let digits = byte.wrapping_mul(0x8040_2010_0804_0201) >> 7 & EACH_BYTE;
    skipped + short_of(digits.wrapping_mul(EACH_BYTE), missing) + 1
}
