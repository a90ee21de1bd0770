//! Holds writes in memory until the file can take them.

use std::collections::BTreeMap;
use std::io;

use super::output::Output;

#[derive(Default)]
pub(super) struct WriteQueue {
    /// The bytes for each offset.
    waiting: BTreeMap<u64, Vec<u8>>,
    waiting_len: usize,
    /// Where the last write from this queue ended.
    position: u64,
}

impl WriteQueue {
    pub fn push(&mut self, offset: u64, bytes: Vec<u8>) {
        self.waiting_len += bytes.len();
        self.waiting.insert(offset, bytes);
    }

    pub fn waiting_len(&self) -> usize {
        self.waiting_len
    }

    /// Writes all that `output` can take: everything, or up to the first gap if it is sequential.
    /// A write that fails stays queued, so the file cannot be finished without it.
    pub fn drain_into(&mut self, output: &Output) -> io::Result<()> {
        while let Some(first) = self.waiting.first_entry() {
            let offset = *first.key();
            if output.is_sequential && offset != self.position {
                break;
            }
            output.write_at(first.get(), offset)?;
            let len = first.remove().len();
            self.waiting_len -= len;
            self.position = offset + len as u64;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;

    use super::*;
    use crate::local::output::WriteMethod;

    fn sequential(file: File) -> Output {
        let mut output = Output::new(file, WriteMethod::Positioned);
        output.is_sequential = true;
        output
    }

    #[test]
    fn a_sequential_file_gets_nothing_past_a_gap() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let output = sequential(file.reopen().unwrap());
        let mut queue = WriteQueue::default();
        for (offset, bytes, expected) in [(4, "ef", ""), (0, "ab", "ab"), (2, "cd", "abcdef")] {
            queue.push(offset, bytes.into());
            queue.drain_into(&output).unwrap();
            assert_eq!(std::fs::read_to_string(file.path()).unwrap(), expected);
        }
        assert_eq!(queue.waiting_len(), 0);
    }

    #[test]
    fn a_failed_write_stays_queued() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read_only = sequential(File::open(file.path()).unwrap());
        let mut queue = WriteQueue::default();
        queue.push(0, b"ab".into());
        assert!(queue.drain_into(&read_only).is_err());
        assert_eq!(queue.waiting_len(), 2);
    }
}
