//! Encodes records on the workers, gives them their offsets in order, and writes them.

use std::io::{self, Read};

use rayon::prelude::*;
use tercet_format::limits::SHARD_LEN;
use tercet_format::{End, PieceEntry, Position, RecordKind, Totals};

use crate::codec::encode::{Encoded, Encoder};
use crate::error::{Error, ErrorKind, Result};
use crate::ops::pack::plan::Planner;
use crate::ops::pack::read_shard::read_shard;
use crate::ops::pack::spool::Spool;
use crate::ops::pack::warnings::InputWarnings;
use crate::runtime::control::Control;
use crate::runtime::pipeline::{FollowUp, Pipeline};
use crate::runtime::pool::Pool;
use crate::write::piece_writer::{PieceWriter, Stretch};

/// The end of the pipeline: where each record goes in each piece.
pub(super) struct RecordWriter<'a> {
    encoder: &'a Encoder,
    writers: Vec<PieceWriter<'a>>,
    next: Position,
}

impl<'a> RecordWriter<'a> {
    pub fn new(encoder: &'a Encoder, writers: Vec<PieceWriter<'a>>) -> Self {
        Self { encoder, writers, next: Position::default() }
    }

    pub fn entries(&self) -> Vec<PieceEntry> {
        self.writers.iter().map(PieceWriter::entry).collect()
    }

    /// Takes the next record, and returns the writing that is left to do.
    fn append(&mut self, mut record: Encoded<'a>) -> Result<Option<FollowUp<'a>>> {
        let Encoder { layout, shares, .. } = self.encoder;
        record.slot.position = self.next;
        self.next = record.slot.next(&layout.params, layout.header_len);
        let mut stretches = Vec::new();
        for writer in &mut self.writers {
            stretches.extend(writer.append(&record.slot)?);
        }
        Ok(Some(Box::new(move || {
            let write = |stretch: Stretch| {
                let piece = stretch.piece();
                let header = layout.header(shares, &record.slot, piece, record.part_macs[piece]);
                stretch.write(&header, record.part(&layout.params, piece))
            };
            match record.slot.kind {
                // These end in a sync each, and different media can do that side by side.
                RecordKind::End => stretches.into_par_iter().try_for_each(write),
                _ => stretches.into_iter().try_for_each(write),
            }
        })))
    }

    fn finish(
        &mut self,
        pipeline: &Pipeline<'_>,
        pages: impl Iterator<Item = Result<Vec<u8>>>,
        stream: bool,
        totals: Totals,
    ) -> Result<Totals> {
        let end = End { stream, catalogue: self.next, totals };
        let records = pages.map(|page| Ok((RecordKind::Page, page?)));
        let mut records =
            records.chain([Ok((RecordKind::End, end.encode()))]).zip(self.next.number..);
        let encoder = self.encoder;
        pipeline.run(
            || records.next().map(|(record, number)| Ok::<_, Error>((record?, number))).transpose(),
            |((kind, mut plain), number)| encoder.encode(number, kind, &mut plain),
            |record| self.append(record),
        )?;
        Ok(totals)
    }

    pub fn write_tree(
        &mut self,
        pipeline: &Pipeline<'_>,
        mut planner: Planner<'_>,
        warnings: &InputWarnings<'_>,
        control: &Control,
    ) -> Result<Totals> {
        let (encoder, plains) = (self.encoder, Pool::<Vec<u8>>::default());
        let (mut spool, mut totals, mut numbers) = (Spool::new(), Totals::default(), 0_u64..);
        pipeline.run(
            || Ok(planner.next_shard()?.zip(numbers.next())),
            |(plan, number)| {
                let mut plain = plains.get();
                let table = read_shard(plan, &mut plain, warnings);
                let counted = Totals::of(&table);
                let encoded_table = table.append_to(&mut plain);
                Ok((encoder.encode(number, RecordKind::Files, &mut plain)?, encoded_table, counted))
            },
            |(record, encoded_table, counted)| {
                spool.add(&self.next, &encoded_table)?;
                totals.add(counted);
                control.advance(counted.data_len);
                self.append(record)
            },
        )?;
        if totals.entries == 0 {
            let message = "there is nothing to pack: every input is excluded or unreadable";
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        self.finish(pipeline, spool.into_pages()?, false, totals)
    }

    /// The last shard of a stream is the first that is not full, even if it is empty.
    pub fn write_stream(
        &mut self,
        pipeline: &Pipeline<'_>,
        stream: &mut dyn Read,
        control: &Control,
    ) -> Result<Totals> {
        let (encoder, plains) = (self.encoder, Pool::<Vec<u8>>::default());
        let mut totals = Totals { entries: 1, files: 1, ..Totals::default() };
        let (mut has_ended, mut numbers) = (false, 0_u64..);
        pipeline.run(
            || {
                if has_ended {
                    return Ok(None);
                }
                let mut plain = plains.get();
                read_stream_shard(stream, &mut plain, control)?;
                has_ended = plain.len() < SHARD_LEN;
                totals.data_len += plain.len() as u64;
                Ok(Some(plain).zip(numbers.next()))
            },
            |(mut plain, number)| encoder.encode(number, RecordKind::Stream, &mut plain),
            |record| self.append(record),
        )?;
        self.finish(pipeline, std::iter::empty(), true, totals)
    }
}

fn read_stream_shard(stream: &mut dyn Read, plain: &mut Vec<u8>, control: &Control) -> Result<()> {
    plain.resize(SHARD_LEN, 0);
    let mut filled = 0;
    while filled < SHARD_LEN {
        control.check()?;
        match stream.read(&mut plain[filled..]) {
            Ok(0) => break,
            Ok(count) => {
                filled += count;
                control.advance(count as u64);
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(Error::stream_io("read the input stream", cause)),
        }
    }
    plain.truncate(filled);
    Ok(())
}
