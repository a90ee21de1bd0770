//! The binomial radix: a number system whose weights are binomial coefficients.
//!
//! The alphabet `B_(k,n)` has C(n, k) words, none a prefix of another. A word ends at its `k`-th
//! one (class X) or at its `(n - k)`-th zero (class Y), whichever comes first. Operation P is
//! [`Word::complement`].
//!
//! ```
//! use tercet_binomial::radix::{Class, Radix};
//!
//! let radix = Radix::new(2, 4).unwrap();
//! let words: Vec<_> = radix.words().map(|word| word.to_string()).collect();
//! assert_eq!(words, ["11", "011", "101", "00", "100", "010"]);
//!
//! let word = radix.word_with_value(4).unwrap();
//! assert_eq!(word.to_string(), "101");
//! assert_eq!(radix.value(word), Some(4));
//! assert_eq!(radix.class(word), Some(Class::X));
//! assert_eq!(radix.class(word.complement()), Some(Class::Y));
//! ```

use crate::word::ones;

pub use crate::word::Word;

/// The two halves of a binomial alphabet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Class {
    /// The words that hold `k` ones and end in 1.
    X,
    /// The words that hold `n - k` zeros and end in 0.
    Y,
}

/// The `n`-digit `k`-binomial radix and its alphabet `B_(k,n)`.
///
/// A word has two numbers in `0..size()`: its *index* in the order of [`words`](Self::words), by
/// which the schemes assign words to symbols, and its *value* by equation (4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Radix {
    k: u32,
    n: u32,
}

impl Radix {
    /// The radix with these parameters. `None` unless `1 <= k < n <= 64`.
    pub fn new(k: u32, n: u32) -> Option<Self> {
        (1 <= k && k < n && n <= 64).then_some(Self { k, n })
    }

    /// The number of ones that ends a word.
    pub fn k(self) -> u32 {
        self.k
    }

    /// The number of digits of the radix. Its longest words have `n - 1`.
    pub fn n(self) -> u32 {
        self.n
    }

    /// The number of words, C(n, k).
    pub fn size(self) -> u64 {
        choose(self.n, self.k)
    }

    /// The number of words in one class.
    pub fn class_size(self, class: Class) -> u64 {
        choose(self.n - 1, self.closing_count(class))
    }

    /// All words: class X, then class Y.
    pub fn words(self) -> impl Iterator<Item = Word> {
        self.class_words(Class::X).chain(self.class_words(Class::Y))
    }

    /// The words of one class. `X_k` lists shorter words first and equal lengths in ascending
    /// order; `Y_k` lists the complements of `X_(n-k)`.
    ///
    /// ```
    /// use tercet_binomial::radix::{Class, Radix};
    ///
    /// let x = Radix::new(2, 7).unwrap().class_words(Class::X);
    /// let y = Radix::new(5, 7).unwrap().class_words(Class::Y);
    /// assert!(x.map(|word| word.complement()).eq(y));
    /// ```
    pub fn class_words(self, class: Class) -> impl Iterator<Item = Word> {
        (0..self.class_size(class)).map(move |index| self.class_word(class, index))
    }

    /// The class of `word`, or `None` if it is not in this alphabet.
    pub fn class(self, word: Word) -> Option<Class> {
        let class = ending(word);
        let count = as_x(word, class).bits().count_ones();
        (word.len() < self.n && count == self.closing_count(class)).then_some(class)
    }

    /// The word at `index` in the order of [`words`](Self::words).
    ///
    /// ```
    /// let radix = tercet_binomial::radix::Radix::new(32, 64).unwrap();
    /// let word = radix.word_at(1 << 60).unwrap();
    /// assert_eq!(radix.index(word), Some(1 << 60));
    /// ```
    pub fn word_at(self, index: u64) -> Option<Word> {
        (index < self.size()).then(|| self.nth_word(index))
    }

    /// The index of `word`, or `None` if it is not in this alphabet.
    pub fn index(self, word: Word) -> Option<u64> {
        self.class(word).map(|_| self.index_of_member(word))
    }

    /// Equation (4): the value of `word`, or `None` if it is not in this alphabet.
    ///
    /// Digit `j` (from 1) weighs C(n - j, k - q), where `q` counts the ones before it.
    pub fn value(self, word: Word) -> Option<u64> {
        // Padding the word to n digits and k ones adds only digits of weight 0.
        let spare = self.n.checked_sub(word.len())?;
        let filling = match self.class(word)? {
            Class::X => 0,
            Class::Y => ones(spare),
        };
        Some(rank(word.bits() << spare | filling))
    }

    /// Equation (4) backwards: the word with this value, if it is below [`size`](Self::size).
    pub fn word_with_value(self, value: u64) -> Option<Word> {
        (value < self.size()).then(|| {
            let filled = Word::low(unrank(value, self.k, self.n), self.n);
            self.leading_word(filled.left_aligned())
        })
    }

    /// The word that `window` starts with. Every string of `n - 1` digits starts with one.
    pub(crate) fn leading_word(self, window: u64) -> Word {
        let as_x = prefix_with_ones(window, self.k);
        let as_y = prefix_with_ones(!window, self.n - self.k);
        Word::high(window, as_x.min(as_y))
    }

    /// [`word_at`](Self::word_at) for an index known to be in range.
    pub(crate) fn nth_word(self, index: u64) -> Word {
        match index.checked_sub(self.class_size(Class::X)) {
            None => self.class_word(Class::X, index),
            Some(index) => self.class_word(Class::Y, index),
        }
    }

    /// [`index`](Self::index) for a word known to be in the alphabet.
    pub(crate) fn index_of_member(self, word: Word) -> u64 {
        let class = ending(word);
        let in_class = rank(as_x(word, class).bits() >> 1 | 1 << (word.len() - 1));
        match class {
            Class::X => in_class,
            Class::Y => in_class + self.class_size(Class::X),
        }
    }

    /// Pairs of a length and how many words have it, in the order of the words.
    pub(crate) fn lengths(self) -> impl Iterator<Item = (u32, u64)> {
        [self.k, self.n - self.k].into_iter().flat_map(move |count| {
            (count..self.n).map(move |len| (len, choose(len - 1, count - 1)))
        })
    }

    /// Moving each word's closing one to its front turns "shorter first, then ascending" into
    /// plain numeric order, which `unrank` produces.
    fn class_word(self, class: Class, index: u64) -> Word {
        let rotated = unrank(index, self.closing_count(class), self.n - 1);
        let word = Word::low(rotated << 1 | 1, 64 - rotated.leading_zeros());
        as_x(word, class)
    }

    /// How many times a word of `class` holds the digit it ends in.
    fn closing_count(self, class: Class) -> u32 {
        match class {
            Class::X => self.k,
            Class::Y => self.n - self.k,
        }
    }
}

fn ending(word: Word) -> Class {
    if word.bits() & 1 == 1 { Class::X } else { Class::Y }
}

/// Converts a word between `class` and class X, in either direction.
fn as_x(word: Word, class: Class) -> Word {
    match class {
        Class::X => word,
        Class::Y => word.complement(),
    }
}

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
