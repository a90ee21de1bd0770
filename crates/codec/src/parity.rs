//! Reed-Solomon parity across a record's parts, with ISA-L's Cauchy matrix.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use rusty_erasure::{Coder, Matrix};

use crate::error::{Error, Result};

/// Damage can call for any number of decoders; few are in use at a time.
const MAX_CACHED: usize = 128;

pub struct Parity {
    need: usize,
    /// How each piece's part is made of the K data parts. `None` without parity pieces.
    matrix: Option<Matrix>,
    coders: Mutex<HashMap<[Vec<u8>; 2], Arc<Coder>>>,
}

impl Parity {
    pub fn new(need: usize, pieces: usize) -> Result<Self> {
        let matrix = (pieces > need).then(|| Matrix::cauchy(need, pieces - need));
        let matrix = matrix.transpose().map_err(Error::internal)?;
        Ok(Self { need, matrix, coders: Mutex::default() })
    }

    /// Computes the parts of the pieces `wanted`, from the data parts. Those may be shorter than
    /// the outputs, and count as padded with zeros.
    pub fn encode(&self, data: &[&[u8]], wanted: &[u8], outputs: &mut [&mut [u8]]) -> Result<()> {
        let Some(len) = outputs.first().map(|output| output.len()) else { return Ok(()) };
        let coder = self.coder(&(0..self.need as u8).collect::<Vec<_>>(), wanted)?;
        let common = data.iter().map(|part| part.len()).fold(len, usize::min);
        let fronts: Vec<&[u8]> = data.iter().map(|part| &part[..common]).collect();
        coder.encode(&fronts, &mut narrow(outputs, 0..common)).map_err(Error::internal)?;
        outputs.iter_mut().for_each(|output| output[common..].fill(0));
        for (index, part) in data.iter().enumerate().filter(|(_, part)| part.len() > common) {
            let mut tails = narrow(outputs, common..part.len());
            coder.update(index, &part[common..], &mut tails).map_err(Error::internal)?;
        }
        Ok(())
    }

    /// The coder that makes the parts of the pieces `wanted` from those of the K pieces `given`.
    pub fn coder(&self, given: &[u8], wanted: &[u8]) -> Result<Arc<Coder>> {
        let key = [given.to_vec(), wanted.to_vec()];
        if let Some(coder) = self.coders.lock().get(&key) {
            return Ok(Arc::clone(coder));
        }
        let coder = Arc::new(self.build_coder(given, wanted)?);
        let mut coders = self.coders.lock();
        if coders.len() >= MAX_CACHED {
            coders.clear();
        }
        coders.insert(key, Arc::clone(&coder));
        Ok(coder)
    }

    /// Either `given` are the data pieces in order, or all `wanted` are data pieces.
    fn build_coder(&self, given: &[u8], wanted: &[u8]) -> Result<Coder> {
        let matrix = self.matrix.as_ref().ok_or_else(|| Error::internal("there is no parity"))?;
        let given: Vec<usize> = given.iter().copied().map(usize::from).collect();
        let inverse = matrix.select_rows(&given).and_then(|rows| rows.invert());
        let inverse = inverse.map_err(Error::internal)?;
        // The library wants the identity above the rows that it computes.
        let mut rows = matrix.as_bytes()[..self.need * self.need].to_vec();
        for piece in wanted.iter().copied().map(usize::from) {
            let source = if piece < self.need { &inverse } else { matrix };
            rows.extend(&source.as_bytes()[piece * self.need..][..self.need]);
        }
        let rows = Matrix::from_bytes(self.need + wanted.len(), self.need, rows);
        rusty_erasure::coder(rows.map_err(Error::internal)?).map_err(Error::internal)
    }
}

fn narrow<'a>(parts: &'a mut [&mut [u8]], range: std::ops::Range<usize>) -> Vec<&'a mut [u8]> {
    parts.iter_mut().map(|part| &mut part[range.clone()]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn multiply(a: u8, b: u8) -> u8 {
        let double = |value: u8| (value << 1) ^ if value & 0x80 == 0 { 0 } else { 0x1d };
        (0..8).rev().fold(0, |sum, bit| double(sum) ^ if b >> bit & 1 == 1 { a } else { 0 })
    }

    #[test]
    fn parity_is_the_formula_of_the_specification() {
        for (need, pieces) in [(1, 2), (3, 5), (17, 64)] {
            let part = |j: usize| (0..300 - 7 * j).map(|i| (i * 31 + j * 101) as u8).collect();
            let data: Vec<Vec<u8>> = (0..need).map(part).collect();
            let mut outputs = vec![vec![9; 300]; pieces - need];
            let wanted: Vec<u8> = (need as u8..pieces as u8).collect();
            Parity::new(need, pieces)
                .unwrap()
                .encode(
                    &data.iter().map(|part| &part[..]).collect::<Vec<_>>(),
                    &wanted,
                    &mut outputs.iter_mut().map(|part| &mut part[..]).collect::<Vec<_>>(),
                )
                .unwrap();
            for (piece, output) in wanted.iter().zip(&outputs) {
                let mut expected = vec![0; 300];
                for (j, part) in data.iter().enumerate() {
                    let factor = (1..=255).find(|x| multiply(*x, piece ^ j as u8) == 1).unwrap();
                    expected.iter_mut().zip(part).for_each(|(sum, b)| *sum ^= multiply(factor, *b));
                }
                assert_eq!(*output, expected);
            }
        }
    }
}
