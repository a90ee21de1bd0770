//! The index of a series: every version of every path, and the set that holds its content.
//!
//! It is JSON Lines: a [`Header`], one [`Version`] on each line, and a trailer with the hash of all
//! before it. `docs/format-series.md` is the specification.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, require};

mod header;
mod text;
mod version;

pub use header::{Header, Layout, PieceRecord, SetRecord, Verifier};
pub use text::Digest;
pub use version::{Kind, Version};

/// The reserved attribute that marks the index among a set's entries.
pub const ATTRIBUTE: &[u8] = b"tercet.index";
/// What its name has after that of the set's last top-level entry.
pub const SUFFIX: &[u8] = b".tercet-index";
/// How every index starts.
pub const START: &[u8] = b"{\"tercet_index\":";
/// The longest line, with its end.
pub const MAX_LINE_LEN: usize = 16 << 20;

#[derive(Serialize, Deserialize)]
struct Trailer {
    blake3: Digest,
}

/// The last line, given the hash of all lines before it.
pub fn trailer(hash: blake3::Hash) -> Vec<u8> {
    let mut line = Vec::new();
    append_line(&Trailer { blake3: Digest(hash.into()) }, &mut line);
    line
}

fn append_line(value: &impl Serialize, out: &mut Vec<u8>) {
    // These types have no value that JSON cannot hold, and a vector takes every write.
    let _ = serde_json::to_writer(&mut *out, value);
    out.push(b'\n');
}

/// Takes an index in arbitrary portions, and gives its header and runs of whole version lines.
/// They prove to be all, and unchanged, only at [`finish`](Self::finish).
#[derive(Default)]
pub struct Splitter {
    header: Option<Header>,
    hasher: blake3::Hasher,
    /// The last whole line, which may be the trailer, and what has come after it.
    rest: Vec<u8>,
}

impl Splitter {
    /// The version lines that `bytes` complete.
    pub fn push(&mut self, bytes: &[u8]) -> Result<Vec<u8>> {
        let is_line_end = |byte: &u8| *byte == b'\n';
        self.rest.extend_from_slice(bytes);
        if self.header.is_none() {
            let len = self.rest.len().min(START.len());
            if self.rest[..len] != START[..len] {
                return Err(Error::Foreign);
            } else if let Some(end) = self.rest.iter().position(is_line_end) {
                self.header = Some(Header::decode(&self.rest[..end])?);
                self.hasher.update(self.rest.drain(..=end).as_slice());
            }
        }
        let last_end = self.rest.iter().rposition(is_line_end).unwrap_or(0);
        require(self.rest.len() - last_end <= MAX_LINE_LEN, "a line is longer than 16 MiB")?;
        let last_start = self.rest[..last_end].iter().rposition(is_line_end).map_or(0, |it| it + 1);
        let rest = self.rest.split_off(last_start);
        self.hasher.update(&self.rest);
        Ok(std::mem::replace(&mut self.rest, rest))
    }

    /// Checks the trailer.
    pub fn finish(self) -> Result<Header> {
        self.header.filter(|_| self.rest == trailer(self.hasher.finalize())).ok_or(Error::Damaged)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEADER: &str = r#"{"tercet_index":1,"name":"d","key":"KEY","layout":{"need":1,"by_channel":false,"coding":{"scheme":"exact","width":8,"unary":false,"rounds":1},"sealed":true,"passphrase":false,"hide_places":false,"level":3,"volume_size":null,"recovery":null,"rescue_kit":false,"together":true,"parity":0},"sets":[{"id":"KEY","written":null,"since":1,"pieces":[]},{"id":"KEY","written":null,"since":1,"pieces":[]}]}"#;
    const FILE: &str = r#"{"path":"d/a","type":"file","mode":420,"uid":0,"gid":0,"mtime":0,"nanos":0,"size":1,"sha256":"KEY","added":1}"#;

    fn index(header: &str, lines: &[&str]) -> Vec<u8> {
        let lines = [header].into_iter().chain(lines.iter().copied());
        let text: String = lines.map(|it| it.replace("KEY", &"0a".repeat(32)) + "\n").collect();
        [text.as_bytes(), &trailer(blake3::hash(text.as_bytes()))].concat()
    }

    fn parse(bytes: &[u8], portion: usize) -> Result<Vec<Version>> {
        let mut splitter = Splitter::default();
        let lines = bytes.chunks(portion).map(|it| splitter.push(it));
        let lines = lines.collect::<Result<Vec<_>>>()?.concat();
        Version::decode_all(&lines, splitter.finish()?.last())
    }

    #[test]
    fn any_portions_give_the_same_versions_and_any_cut_or_change_shows() {
        let bytes = index(HEADER, &[FILE, &FILE.replace(r#""d/a""#, "[100,47,255]")]);
        let versions = parse(&bytes, usize::MAX).unwrap();
        assert_eq!(&versions[1].path[..], b"d/\xff");
        let mut lines = Vec::new();
        versions.iter().for_each(|version| version.append_to(&mut lines));
        assert!(bytes.windows(lines.len()).any(|window| window == lines));
        for at in 1..bytes.len() {
            assert_eq!(parse(&bytes, at).unwrap(), versions);
            assert!(parse(&bytes[..at], 7).is_err());
            let mut changed = bytes.clone();
            changed[at] ^= 1;
            assert!(parse(&changed, 7).is_err(), "{at}");
        }
    }

    #[test]
    fn lines_that_break_a_rule_are_rejected() {
        let cases = [
            ("d/a", "../a"),
            ("d/a", "/etc/a"),
            ("d/a", "d//a"),
            ("d/a", r"d/\u0000"),
            (r#""size":1"#, r#""size":1,"from":"d/../../a""#),
            (r#""size":1"#, r#""size":9223372036854775808"#),
            ("KEY", "00"),
            (r#""sha256":"KEY","#, ""),
            (r#""size":1"#, r#""size":1,"volumes":[[2,1]]"#),
            (r#""size":1"#, r#""size":1,"volumes":[[0,1]]"#),
            (r#""file""#, r#""symlink""#),
            (r#""file""#, r#""directory""#),
            (r#""file""#, r#""hardlink""#),
            ("420", "4096"),
            (r#""nanos":0"#, r#""nanos":1000000000"#),
            (r#""added":1"#, r#""added":0"#),
            (r#""added":1"#, r#""added":3"#),
            (r#""added":1"#, r#""added":1,"set":3"#),
            (r#""added":1"#, r#""added":2,"gone":2"#),
            (r#""added":1"#, r#""added":1,"gone":3"#),
        ];
        for (right, wrong) in cases {
            let outcome = parse(&index(HEADER, &[&FILE.replace(right, wrong)]), 64);
            assert!(matches!(outcome, Err(Error::Invalid(_))), "{wrong}: {outcome:?}");
        }
        assert!(parse(&index(HEADER, &[FILE, FILE]), 64).is_err());
        assert!(parse(&index(HEADER, &[FILE, &FILE.replace("d/a", "d")]), 64).is_err());
        let long = FILE.replace("d/a", &"a".repeat(MAX_LINE_LEN + (2 << 20)));
        assert_eq!(
            parse(&index(HEADER, &[&long]), 1 << 20),
            Err(Error::Invalid("a line is longer than 16 MiB"))
        );
    }

    #[test]
    fn headers_that_break_a_rule_are_rejected() {
        let parse = |right, wrong| parse(&index(&HEADER.replace(right, wrong), &[]), 64);
        assert_eq!(parse(r#"index":1,"name":"d""#, r#"index":2"#), Err(Error::Newer(2)));
        assert_eq!(parse("tercet_index", "other"), Err(Error::Foreign));
        let cases = [
            (r#""name":"d""#, r#""name":"../d""#),
            (r#""need":1"#, r#""need":0"#),
            (r#""since":1"#, r#""since":2"#),
            (r#""sets":["#, r#""sets":[],"other":["#),
        ];
        for (right, wrong) in cases {
            assert!(matches!(parse(right, wrong), Err(Error::Invalid(_))), "{wrong}");
        }
    }
}
