//! Splitting and joining an input of any length, in memory that does not grow with it.
//!
//! The bits are those that [`Codec::split`] makes of the whole input. Each channel holds its rounds
//! one after another, so a round runs to its end before the next starts, and its core waits in a
//! scratch file.

use std::io::{self, Read, Seek, SeekFrom, Write};

use crate::channels::{Channels, RoundBits};
use crate::codec::{Codec, Engine};
use crate::error::JoinError;
use crate::exact;
use crate::paper::bits::BitWriter;

/// How far a joiner may look past the bits that it takes.
const LOOKAHEAD_LEN: usize = 64;

impl Codec {
    /// Splits all of `input` into the core, flag and P-flag `channels`. Returns the input's length,
    /// and what each round made. `scratch` makes an empty file, and is called only between rounds.
    ///
    /// # Errors
    ///
    /// Those of the readers and writers.
    pub fn split_stream<S: Read + Write + Seek>(
        &self,
        input: &mut dyn Read,
        [core_out, flag_out, pflag_out]: [&mut dyn Write; 3],
        mut scratch: impl FnMut() -> io::Result<S>,
    ) -> io::Result<(u64, Vec<RoundBits>)> {
        let [mut core_bytes, mut flag_bytes, mut pflag_bytes, mut chunk] =
            [const { Vec::new() }; 4];
        let (mut flag, mut pflag) =
            (BitWriter::new(&mut flag_bytes), BitWriter::new(&mut pflag_bytes));
        let (mut input_len, mut rounds) = (0, Vec::<RoundBits>::new());
        let (mut earlier, mut split) = (None::<S>, Channels::default());
        for round in 1..=self.rounds() {
            let mut later = (round < self.rounds()).then(&mut scratch).transpose()?;
            let source: &mut dyn Read = if let Some(file) = &mut earlier { file } else { input };
            let target: &mut dyn Write = if let Some(file) = &mut later { file } else { core_out };
            let mut bits_left = rounds.last().map_or(u64::MAX, |earlier| earlier.core);
            let (mut core, mut made) = (BitWriter::new(&mut core_bytes), RoundBits::default());
            while source.take(self.chunk_len()).read_to_end(&mut chunk)? > 0 {
                let bits = bits_left.min(8 * chunk.len() as u64);
                let part = self.split_part(&chunk, bits, &mut split);
                core.put_bits(&split.core, part.core);
                flag.put_bits(&split.flag, part.flag);
                pflag.put_bits(&split.pflag, self.p_bits(bits));
                core.drain(target)?;
                flag.drain(flag_out)?;
                pflag.drain(pflag_out)?;
                made = RoundBits { core: made.core + part.core, flag: made.flag + part.flag };
                bits_left -= bits;
                input_len += if round == 1 { bits / 8 } else { 0 };
                // A terminal goes on after the end of its input.
                let is_last = (chunk.len() as u64) < self.chunk_len();
                chunk.clear();
                if is_last {
                    break;
                }
            }
            core.finish();
            target.write_all(&core_bytes)?;
            later.iter_mut().try_for_each(Seek::rewind)?;
            earlier = later;
            rounds.push(made);
        }
        flag.finish();
        pflag.finish();
        flag_out.write_all(&flag_bytes)?;
        pflag_out.write_all(&pflag_bytes)?;
        Ok((input_len, rounds))
    }

    /// Restores the `len` bytes that made `rounds` and the core, flag and P-flag `channels`.
    ///
    /// # Errors
    ///
    /// Those of the readers and writers, or [`InvalidData`](io::ErrorKind::InvalidData) with a
    /// [`JoinError`]. Some bytes may have been written by then.
    pub fn join_stream<R: Read + Seek, S: Read + Write + Seek>(
        &self,
        [core_in, flag_in, pflag_in]: &mut [R; 3],
        (len, rounds): (u64, &[RoundBits]),
        out: &mut dyn Write,
        mut scratch: impl FnMut() -> io::Result<S>,
    ) -> io::Result<()> {
        if rounds.len() != self.rounds() as usize {
            return Err(invalid(JoinError::RoundCount));
        }
        let due = self.channel_bits(len, rounds).map(|bits| bits.div_ceil(8));
        for (channel, due) in [&mut *core_in, flag_in, pflag_in].into_iter().zip(due) {
            if channel.seek(SeekFrom::End(0))? != due {
                return Err(invalid(JoinError::Length));
            }
        }
        let mut later = None::<S>;
        for (round, made) in rounds.iter().enumerate().rev() {
            let [bits, flag_start, pflag_start] = self.channel_bits(len, &rounds[..round]);
            let mut earlier = (round > 0).then(&mut scratch).transpose()?;
            let core = match &mut later {
                Some(file) => Window::open(file, 0, made.core)?,
                None => Window::open(core_in, 0, made.core)?,
            };
            let flag = Window::open(flag_in, flag_start, made.flag)?;
            let pflag = Window::open(pflag_in, pflag_start, self.p_bits(bits))?;
            let target: &mut dyn Write = if let Some(file) = &mut earlier { file } else { out };
            self.join_round([core, flag, pflag], bits, target)?;
            later = earlier;
        }
        Ok(())
    }

    /// Whole symbols, and whole blocks of `exact`.
    fn chunk_len(&self) -> u64 {
        2 * exact::BLOCK as u64 * u64::from(self.width())
    }

    fn split_part(&self, chunk: &[u8], bits: u64, out: &mut Channels) -> RoundBits {
        out.rounds.clear();
        match &self.engine {
            Engine::Exact => exact::split(self.kernel(), chunk, 1, out),
            Engine::Paper(coder) => coder.split(self.kernel(), chunk, bits, 1, out),
        }
        out.rounds[0]
    }

    fn join_round(
        &self,
        mut windows: [Window<'_>; 3],
        mut bits_left: u64,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let (mut joined, kernel) = (Vec::new(), self.kernel());
        let most = self.with_rounds(1).map_err(io::Error::other)?.worst_case_len(self.chunk_len());
        while bits_left > 0 {
            windows.iter_mut().try_for_each(|window| window.fill(most as usize + LOOKAHEAD_LEN))?;
            let bits = bits_left.min(8 * self.chunk_len());
            let channels = windows.each_ref().map(|window| &window.bytes[..]);
            let mut positions = windows.each_ref().map(|window| window.position);
            match &self.engine {
                Engine::Exact => exact::join_part(
                    kernel,
                    channels,
                    &mut positions,
                    (bits / 8) as usize,
                    &mut joined,
                ),
                Engine::Paper(coder) => coder.join_part(
                    kernel,
                    channels,
                    (&mut positions, windows[1].end),
                    bits,
                    &mut joined,
                ),
            }
            .map_err(invalid)?;
            for (window, position) in windows.iter_mut().zip(positions) {
                if position > window.end.min(8 * window.bytes.len() as u64) {
                    return Err(invalid(JoinError::Length));
                }
                window.position = position;
            }
            out.write_all(&joined)?;
            bits_left -= bits;
        }
        let is_used_up = windows.iter().all(|window| window.position == window.end);
        if is_used_up { Ok(()) } else { Err(invalid(JoinError::Length)) }
    }
}

fn invalid(cause: JoinError) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}

/// The part of a channel that a round is reading. Its positions are bits from the start of `bytes`.
struct Window<'a> {
    source: io::Take<&'a mut dyn Read>,
    bytes: Vec<u8>,
    position: u64,
    /// Where the round's bits end.
    end: u64,
}

impl<'a> Window<'a> {
    fn open(source: &'a mut (impl Read + Seek), start: u64, bits: u64) -> io::Result<Self> {
        source.seek(SeekFrom::Start(start / 8))?;
        let (position, end) = (start % 8, bits.saturating_add(start % 8));
        let source = (source as &mut dyn Read).take(end.div_ceil(8));
        Ok(Self { source, bytes: Vec::new(), position, end })
    }

    /// Has `len` unread bytes at hand, or all that are left.
    fn fill(&mut self, len: usize) -> io::Result<()> {
        let used = self.position / 8;
        if self.bytes.len() - used as usize >= len || self.source.limit() == 0 {
            return Ok(());
        }
        self.bytes.drain(..used as usize);
        (self.position, self.end) = (self.position - 8 * used, self.end - 8 * used);
        self.bytes.reserve(len);
        (&mut self.source).take(len as u64).read_to_end(&mut self.bytes).map(drop)
    }
}
