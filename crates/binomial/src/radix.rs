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

use crate::combinations::{choose, prefix_with_ones, rank, unrank};
pub use crate::word::Word;
use crate::word::ones;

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
