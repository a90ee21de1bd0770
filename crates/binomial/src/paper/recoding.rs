//! The map between symbols and pairs of a class and a word, by arithmetic at any width.
//!
//! Every scheme of the paper assigns the symbols, in ascending order, to the words of a list of alphabets.

use crate::error::Invalid;
use crate::radix::{Class, Radix};
use crate::scheme::{CloneEntry, CloneList};
use crate::word::{Word, ones};

#[derive(Clone, Copy)]
pub(super) enum Alphabet {
    /// All words of this length, ascending.
    Fixed(u32),
    Binomial(Radix),
}

impl Alphabet {
    /// `B_(k,n)`. Where no radix exists, for `k` of 0 or `n`, it is the words `0` and `1`.
    fn binomial(k: u32, n: u32) -> Self {
        Radix::new(k, n).map_or(Self::Fixed(1), Self::Binomial)
    }

    fn size(self) -> u128 {
        match self {
            Self::Fixed(len) => 1 << len,
            Self::Binomial(radix) => radix.size().into(),
        }
    }

    /// Pairs of a length and how many of the first `count` words have it.
    fn lengths(self, mut count: u128) -> Vec<(u32, u128)> {
        let Self::Binomial(radix) = self else {
            return vec![(self.word(0).len(), count)];
        };
        let used = radix.lengths().map_while(|(len, words)| {
            let words = count.min(words.into());
            count -= words;
            (words > 0).then_some((len, words))
        });
        used.collect()
    }

    fn word(self, index: u64) -> Word {
        match self {
            Self::Fixed(len) => Word::low(index, len),
            Self::Binomial(radix) => radix.nth_word(index),
        }
    }

    /// The index and the length of the word that `window` starts with.
    fn read(self, window: u64) -> (u64, u32) {
        match self {
            Self::Fixed(len) => (Word::high(window, len).bits(), len),
            Self::Binomial(radix) => {
                let word = radix.leading_word(window);
                (radix.index_of_member(word), word.len())
            }
        }
    }
}

/// Consecutive symbols that get consecutive words of one class.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub class: u32,
    pub alphabet: Alphabet,
    pub first_symbol: u64,
    pub last_index: u64,
}

pub(crate) struct Recoding {
    pub width: u32,
    /// Whether a symbol's top bit is its P bit. The spans then cover only the lower half.
    pub has_p: bool,
    /// Whether the symbol of all ones is the word `1` of class 0, which no span covers.
    pub wraps_around: bool,
    by_symbol: Vec<Span>,
    by_class: Vec<Span>,
}

impl Recoding {
    pub fn binomial(width: u32) -> Self {
        let classes = (0..width).map(|k| match Radix::new(k, width) {
            Some(radix) => (k, Alphabet::Binomial(radix), radix.class_size(Class::X).into()),
            None => (k, Alphabet::Fixed(1), 1),
        });
        Self { has_p: true, ..Self::from_classes(width, classes) }
    }

    pub fn binomial2(width: u32) -> Self {
        let classes = (0..width).map(|k| {
            let alphabet = Alphabet::binomial(k, width);
            (k, alphabet, if k == 0 { 1 } else { alphabet.size() })
        });
        Self { wraps_around: true, ..Self::from_classes(width, classes) }
    }

    pub fn mv2(width: u32) -> Self {
        let classes = (1..=width).map(|len| {
            let count = if len == width { 2 } else { 1 << len };
            (width - len, Alphabet::Fixed(len), count)
        });
        Self::from_classes(width, classes)
    }

    pub fn from_list(list: &CloneList, width: u32) -> Result<Self, Invalid> {
        let mut classes = Vec::new();
        for (class, &entry) in (0..).zip(&list.0) {
            let (alphabet, count) = resolve(entry, width)?;
            classes.push((class, alphabet, count));
        }
        let words = classes.iter().map(|&(_, _, count)| count).sum();
        let symbols = 1 << width;
        if words != symbols {
            return Err(Invalid::CloneSize { words, symbols, width });
        }
        Ok(Self::from_classes(width, classes.into_iter()))
    }

    /// Takes each class with its alphabet and its number of symbols, in the order of the symbols.
    fn from_classes(width: u32, classes: impl Iterator<Item = (u32, Alphabet, u128)>) -> Self {
        let mut assigned = 0;
        let spans = classes.map(|(class, alphabet, count)| {
            let first_symbol = assigned as u64;
            assigned += count;
            Span { class, alphabet, first_symbol, last_index: (count - 1) as u64 }
        });
        let by_symbol: Vec<_> = spans.collect();
        let mut by_class = by_symbol.clone();
        by_class.sort_by_key(|span| span.class);
        Self { width, has_p: false, wraps_around: false, by_symbol, by_class }
    }

    pub(super) fn spans_by_symbol(&self) -> &[Span] {
        &self.by_symbol
    }

    pub fn class_count(&self) -> u32 {
        self.by_class.len() as u32
    }

    pub fn p_bit(&self, symbol: u64) -> Option<bool> {
        self.has_p.then_some(symbol >> (self.width - 1) == 1)
    }

    /// Complements `symbol` if `p` is set.
    pub fn apply_p(&self, symbol: u64, p: bool) -> u64 {
        symbol ^ (u64::from(p) * ones(self.width))
    }

    /// The class and the word of `symbol`.
    pub fn encode(&self, symbol: u64) -> (u32, Word) {
        if self.wraps_around && symbol == ones(self.width) {
            return (0, Word::low(1, 1));
        }
        let symbol = self.apply_p(symbol, self.p_bit(symbol) == Some(true));
        let spans = &self.by_symbol;
        let span = spans[spans.partition_point(|span| span.first_symbol <= symbol) - 1];
        (span.class, span.alphabet.word(symbol - span.first_symbol))
    }

    /// Reads a word of `class` from the top of `window`. Returns its symbol, before any P bit is
    /// applied, and its length; or `None` if the scheme lacks that class or word.
    pub fn decode(&self, class: u32, window: u64) -> Option<(u64, u32)> {
        let span = self.by_class.get(class as usize)?;
        let (index, len) = span.alphabet.read(window);
        if index <= span.last_index {
            Some((span.first_symbol + index, len))
        } else {
            (self.wraps_around && class == 0).then_some((ones(self.width), len))
        }
    }

    /// Each class with the length of its longest word.
    pub fn longest_words(&self) -> impl Iterator<Item = (u32, u32)> {
        self.by_class.iter().map(|span| {
            let lengths = span.alphabet.lengths(u128::from(span.last_index) + 1);
            (span.class, lengths.iter().fold(0, |longest, &(len, _)| longest.max(len)))
        })
    }

    /// Pairs of a word length and a number of symbols that have it, covering every symbol once.
    pub fn lengths(&self) -> impl Iterator<Item = (u32, u128)> {
        let copies = if self.has_p { 2 } else { 1 };
        self.by_symbol
            .iter()
            .flat_map(|span| span.alphabet.lengths(u128::from(span.last_index) + 1))
            .map(move |(len, count)| (len, copies * count))
            .chain(self.wraps_around.then_some((1, 1)))
    }
}

/// The alphabet that `entry` names at this width, and how many of its words are used.
fn resolve(entry: CloneEntry, width: u32) -> Result<(Alphabet, u128), Invalid> {
    let name = entry.to_string();
    let alphabet = match entry {
        _ if entry.k > width => return Err(Invalid::AlphabetWidth { name, width }),
        CloneEntry { binomial: true, .. } => Alphabet::binomial(entry.k, width),
        _ => Alphabet::Fixed(entry.k),
    };
    let size = alphabet.size();
    match entry.count.unwrap_or(size) {
        count if count > size => Err(Invalid::AlphabetCount { name, size, width }),
        count => Ok((alphabet, count)),
    }
}
