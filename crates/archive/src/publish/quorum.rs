//! The places that a new set goes on without, as long as the others get enough pieces.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tercet_store::{Address, Writer};
use tercet_text::show;

use crate::diagnostics::error::{Error, ErrorKind, IoKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::placement::PieceSet;
use crate::publish::side_files::folder_in;
use crate::runtime::control::Control;

/// The default needs every place.
#[derive(Default)]
pub(crate) struct Quorum {
    need: usize,
    members: Vec<Member>,
    /// Why each was given up, by its index in `members`.
    missing: Mutex<BTreeMap<usize, Error>>,
    /// A set that replaces another needs every place.
    pub is_replacing: bool,
    has_refused: AtomicBool,
    control: Control,
}

struct Member {
    shown: String,
    /// The place and the folder of its rescue kit, both absolute.
    folders: Vec<Address>,
    pieces: PieceSet,
}

impl Quorum {
    /// Takes each place with the pieces that it is to get.
    pub fn new<'a>(
        need: usize,
        places: impl Iterator<Item = (&'a Address, Vec<usize>)>,
        control: &Control,
    ) -> Self {
        let member = |(place, pieces): (&Address, Vec<usize>)| Member {
            shown: show(place.to_os_string()),
            folders: [place.absolute()]
                .into_iter()
                .chain(folder_in(place).map(|it| it.absolute()))
                .collect(),
            pieces: pieces.iter().fold(0, |all, piece| all | 1 << piece),
        };
        let members = places.map(member).collect();
        Self { need, members, control: control.clone(), ..Self::default() }
    }

    fn index_of(&self, absolute: &Address) -> Option<usize> {
        self.members.iter().position(|member| member.folders.contains(absolute))
    }

    pub fn is_missing(&self, absolute: &Address) -> bool {
        self.index_of(absolute).is_some_and(|index| self.missing.lock().contains_key(&index))
    }

    /// The index of each place that was given up, with the reason.
    pub fn missing(&self) -> BTreeMap<usize, Error> {
        self.missing.lock().clone()
    }

    /// Does `step` in a place. `None` if the place is given up, now or earlier.
    pub fn attempt<T>(
        &self,
        absolute: &Address,
        step: impl FnOnce() -> Result<T>,
    ) -> Result<Option<T>> {
        if self.is_missing(absolute) {
            return Ok(None);
        }
        step().map(Some).or_else(|cause| self.excuse(absolute, cause).map(|()| None))
    }

    /// Gives the place up, or returns `cause` if the set cannot do without it, or it is not to blame.
    pub fn excuse(&self, absolute: &Address, cause: Error) -> Result<()> {
        let is_of_this_run =
            matches!(cause.kind(), ErrorKind::Cancelled | ErrorKind::Internal | ErrorKind::Usage)
                || cause.io_kind() == Some(IoKind::Exhausted);
        let Some(index) = self.index_of(absolute).filter(|_| !is_of_this_run) else {
            return Err(cause);
        };
        let mut missing = self.missing.lock();
        let is_left =
            |(other, _): &(usize, &Member)| *other != index && !missing.contains_key(other);
        let left = self.members.iter().enumerate().filter(is_left);
        let pieces = left.fold(0, |all, (_, member)| all | member.pieces).count_ones() as usize;
        if self.is_replacing || pieces < self.need {
            self.has_refused.store(true, Ordering::Relaxed);
            return Err(cause);
        }
        missing.entry(index).or_insert_with(|| {
            let message = format!("going on without {}: {cause}", self.members[index].shown);
            self.control.warn(Notice::of_error(NoticeKind::Source, &cause).reworded(message));
            cause
        });
        Ok(())
    }

    /// Says why the run did not go on without the place that failed, if that is what ended it.
    pub fn explain(&self, cause: Error) -> Error {
        match (self.has_refused.load(Ordering::Relaxed), self.is_replacing) {
            (false, _) => cause,
            (true, true) => cause.with_line(
                "A set of this name exists, and nothing is replaced while a place is missing.",
            ),
            (true, false) => cause.with_line(format!(
                "Without this place, fewer than the {} pieces that restore the set \
                 would be written.",
                self.need
            )),
        }
    }

    /// Once its place is given up, the file takes all writes and does nothing. `None` stands for
    /// one that was never started.
    pub fn watch(
        self: &Arc<Self>,
        absolute: &Address,
        file: Option<Box<dyn Writer>>,
    ) -> Box<dyn Writer> {
        match file {
            Some(file) if self.members.is_empty() => file,
            file => Box::new(Watched { file, place: absolute.clone(), quorum: Arc::clone(self) }),
        }
    }
}

struct Watched {
    file: Option<Box<dyn Writer>>,
    place: Address,
    quorum: Arc<Quorum>,
}

impl Watched {
    fn excuse(&self, cause: tercet_store::Error) -> tercet_store::Result<()> {
        self.quorum.excuse(&self.place, cause.clone().into()).map_err(|_| cause)
    }
}

impl Writer for Watched {
    fn write_with(
        &self,
        offset: u64,
        len: usize,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> tercet_store::Result<()> {
        let Some(file) = self.file.as_ref().filter(|_| !self.quorum.is_missing(&self.place)) else {
            return Ok(());
        };
        file.write_with(offset, len, fill).or_else(|cause| self.excuse(cause))
    }

    fn finish(mut self: Box<Self>) -> tercet_store::Result<u64> {
        let Some(file) = self.file.take().filter(|_| !self.quorum.is_missing(&self.place)) else {
            return Ok(0);
        };
        file.finish().or_else(|cause| self.excuse(cause).map(|()| 0))
    }
}
