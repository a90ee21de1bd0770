//! SHA-256 of files whose segments go to different workers.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use tercet_format::index::Digest;
use tercet_format::{Content, ReadStatus};

use crate::diagnostics::error::Result;
use crate::entry::{ZEROS, extents};
use crate::payload::crypto::Sha256State;
use crate::runtime::control::Control;

/// Hashes a file from its extents, with zeros for its holes.
#[derive(Default)]
pub(crate) struct Sha256 {
    state: Sha256State,
    len: u64,
}

impl Sha256 {
    pub fn add(&mut self, offset: u64, bytes: &[u8], control: &Control) -> Result<()> {
        while self.len < offset {
            control.check()?;
            let step = (offset - self.len).min(ZEROS.len() as u64);
            self.state.update(&ZEROS[..step as usize]);
            self.len += step;
        }
        self.state.update(bytes);
        self.len += bytes.len() as u64;
        Ok(())
    }

    pub fn finish(self) -> Digest {
        Digest(self.state.finish())
    }
}

/// Passes an unfinished hash from each job to the next. Jobs must start in the order of their legs.
#[derive(Default)]
pub(crate) struct Relay(Option<Receiver<Sha256>>);

/// One job's part in a [`Relay`].
pub(crate) struct Leg {
    from_previous: Option<Receiver<Sha256>>,
    to_next: SyncSender<Sha256>,
}

/// A segment, and its extents end to end unless they are lost. `None` is an entry of another kind.
pub(crate) type SegmentData<'a> = Option<(&'a Content, Option<&'a [u8]>)>;

impl Relay {
    pub fn next_leg(&mut self) -> Leg {
        let (to_next, from_this) = sync_channel(1);
        Leg { from_previous: self.0.replace(from_this), to_next }
    }
}

impl Leg {
    /// For each segment, the hash of the file that it ends, if all of that was there and steady.
    pub fn run(
        self,
        segments: &[SegmentData<'_>],
        control: &Control,
    ) -> Result<Vec<Option<Digest>>> {
        let goes_on = |it: &&SegmentData<'_>| it.is_some_and(|(content, _)| content.start > 0);
        let (head, rest) = segments.split_at(segments.iter().take_while(goes_on).count());
        // The files that start here come first, so that the next job need not wait for the previous.
        let (later_sums, open) = hash_run(None, rest, control)?;
        let mut to_next = Some(self.to_next);
        let mut pass_on =
            |open: Option<Sha256>| to_next.take().zip(open).map(|(to, it)| to.send(it).is_ok());
        if !rest.is_empty() {
            pass_on(open);
        }
        let begun = self.from_previous.filter(|_| !head.is_empty()).and_then(|it| it.recv().ok());
        let (mut sums, open) = hash_run(begun, head, control)?;
        pass_on(open);
        sums.extend(later_sums);
        Ok(sums)
    }
}

fn hash_run(
    mut open: Option<Sha256>,
    segments: &[SegmentData<'_>],
    control: &Control,
) -> Result<(Vec<Option<Digest>>, Option<Sha256>)> {
    let mut sums = vec![None; segments.len()];
    for (sum, segment) in sums.iter_mut().zip(segments) {
        let hasher = open.take();
        let Some((content, Some(bytes))) = segment.filter(|it| it.0.status == ReadStatus::Steady)
        else {
            continue;
        };
        let Some(mut hasher) = (content.start == 0).then(Sha256::default).or(hasher) else {
            continue;
        };
        extents(content, bytes)
            .try_for_each(|(offset, bytes)| hasher.add(offset, bytes, control))?;
        if content.is_last() {
            hasher.add(content.size, &[], control)?;
            *sum = Some(hasher.finish());
        } else {
            open = Some(hasher);
        }
    }
    Ok((sums, open))
}
