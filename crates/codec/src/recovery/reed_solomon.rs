//! The arithmetic of the recovery file's Cauchy code, on sectors in any order.

use std::sync::LazyLock;

use rusty_erasure::kernel::Kernels;
use rusty_erasure::{Matrix, gf};

/// The kernels for this processor, with their multiplication table for each field element.
static KERNELS: LazyLock<(Kernels, Vec<u8>)> = LazyLock::new(|| {
    let kernels = rusty_erasure::best_kernels();
    (kernels, (kernels.init)(&(0..=u8::MAX).collect::<Vec<_>>()))
});

/// A data sector, and its column in its codeword.
#[derive(Clone, Copy)]
pub struct Data<'a> {
    pub column: u8,
    pub bytes: &'a [u8],
}

/// A parity sector from which every known data sector has been subtracted.
pub struct Syndrome<'a> {
    pub row: usize,
    pub bytes: &'a [u8],
}

fn coefficient(row: usize, column: u8) -> u8 {
    gf::inv((u8::MAX - row as u8) ^ column)
}

/// Sets `output` to one linear combination of `inputs` for each row of `coefficients`.
fn combine(coefficients: impl Iterator<Item = u8>, inputs: &[&[u8]], output: &mut [u8]) {
    let (kernels, all_tables) = &*KERNELS;
    let mut rows: Vec<&mut [u8]> = output.chunks_exact_mut(inputs[0].len()).collect();
    let mut tables = Vec::with_capacity(rows.len() * inputs.len() * kernels.table_bytes);
    for factor in coefficients {
        let start = usize::from(factor) * kernels.table_bytes;
        tables.extend_from_slice(&all_tables[start..start + kernels.table_bytes]);
    }
    (kernels.encode)(&tables, inputs, &mut rows);
}

/// Sets `parity`, which holds rows 0 and on end to end, to the parity of one or more sectors.
pub(super) fn encode_sectors(data: &[Data<'_>], parity: &mut [u8]) {
    let inputs: Vec<&[u8]> = data.iter().map(|sector| sector.bytes).collect();
    let rows = 0..parity.len() / inputs[0].len();
    let factors = rows.flat_map(|row| data.iter().map(move |data| coefficient(row, data.column)));
    combine(factors, &inputs, parity);
}

/// The missing sectors of these columns, end to end. `None` if the syndromes are too few.
pub(super) fn solve_sectors(columns: &[u8], syndromes: &[Syndrome<'_>]) -> Option<Vec<u8>> {
    let syndromes = syndromes.get(..columns.len())?;
    let factors = syndromes
        .iter()
        .flat_map(|syndrome| columns.iter().map(|column| coefficient(syndrome.row, *column)));
    let matrix = Matrix::from_bytes(columns.len(), columns.len(), factors.collect()).ok()?;
    let inverse = matrix.invert().ok()?;
    let inputs: Vec<&[u8]> = syndromes.iter().map(|syndrome| syndrome.bytes).collect();
    let mut missing = vec![0; columns.len() * inputs[0].len()];
    combine(inverse.as_bytes().iter().copied(), &inputs, &mut missing);
    Some(missing)
}

/// Adds `other` to `sum` over the field.
pub(super) fn add_sectors(sum: &mut [u8], other: &[u8]) {
    // The library's loop is vectorised even where this crate is built without optimisation.
    let (kernels, all_tables) = &*KERNELS;
    let times_one = &all_tables[kernels.table_bytes..2 * kernels.table_bytes];
    (kernels.mad)(times_one, other, sum);
}
