//! Tells of inputs that could not be packed as they are, and counts them.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::io::Errno;

use crate::notice::NoticeKind;
use crate::ops::pack::inputs::Input;
use crate::runtime::control::Control;
use crate::text::escape;

pub(super) struct InputWarnings<'a> {
    control: &'a Control,
    pub unreadable: AtomicU64,
    pub changed: AtomicU64,
}

impl<'a> InputWarnings<'a> {
    pub fn new(control: &'a Control) -> Self {
        Self { control, unreadable: AtomicU64::new(0), changed: AtomicU64::new(0) }
    }

    /// `what` goes on from the entry's name.
    pub fn tell(&self, kind: NoticeKind, input: &Input, path: &[u8], what: impl Display) {
        match kind {
            NoticeKind::Unreadable => self.unreadable.fetch_add(1, Ordering::Relaxed),
            NoticeKind::Changed => self.changed.fetch_add(1, Ordering::Relaxed),
            _ => 0,
        };
        self.control.notice(kind, format!("{} {what}", escape(&input.as_given(path))));
    }

    pub fn left_out(&self, input: &Input, path: &[u8], cause: Errno) {
        let what = match cause {
            Errno::NOENT => "vanished, and is not in the set".to_owned(),
            cause => format!("cannot be read, and is not in the set: {cause}"),
        };
        self.tell(NoticeKind::Unreadable, input, path, what);
    }
}
