//! When a set was written. Its about files say so, and a set without them has only its files' times.

use std::path::PathBuf;

use jiff::Timestamp;
use tercet_format::About;
use tercet_platform::path::stat;

/// When a set was written, and by what. It is read without the key, so it is a hint.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dating {
    pub(crate) time: Option<Timestamp>,
    writer: Option<String>,
    is_disputed: bool,
    /// As in the about file.
    pub(crate) packed: Option<String>,
}

impl Dating {
    /// `volumes` are the set's local ones. They are looked at only if no about file has a time.
    pub(crate) fn of<'a>(
        abouts: impl IntoIterator<Item = &'a About>,
        volumes: impl Iterator<Item = PathBuf>,
    ) -> Self {
        let dated = |about: &About| {
            Some((
                about.writer.clone(),
                about.written.as_ref()?.parse().ok()?,
                about.packed.clone(),
            ))
        };
        let noted: Vec<(Option<String>, Timestamp, _)> =
            abouts.into_iter().filter_map(dated).collect();
        let votes = |it: &&(Option<String>, _, _)| {
            (it.0.is_some(), noted.iter().filter(|other| other == it).count())
        };
        let Some((writer, time, packed)) = noted.iter().max_by_key(votes).cloned() else {
            let oldest = volumes.filter_map(|path| Some(stat(&path).ok()?.modified.seconds)).min();
            return Self {
                time: oldest.and_then(|it| Timestamp::from_second(it).ok()),
                ..Self::default()
            };
        };
        let is_disputed =
            noted.iter().any(|other| other.0.is_some() && (other.1, &other.2) != (time, &packed));
        Self { time: Some(time), writer, is_disputed, packed }
    }

    pub(crate) fn now() -> Self {
        let writer = Some(env!("CARGO_PKG_VERSION").to_owned());
        Self { time: Some(Timestamp::now()), writer, ..Self::default() }
    }

    /// In UTC, by RFC 3339, such as `2026-03-01T12:00:00.000Z`. Without a [`writer`](Self::writer),
    /// this is only the time of the set's files, which a copy may have reset.
    pub fn time(&self) -> Option<String> {
        self.time.map(|time| format!("{time:.3}"))
    }

    /// The day in UTC, such as `2026-03-01`.
    pub fn day(&self) -> Option<String> {
        self.time.map(|time| time.strftime("%Y-%m-%d").to_string())
    }

    /// The version of the program that wrote the set. The first releases did not record it.
    pub fn writer(&self) -> Option<&str> {
        self.writer.as_deref()
    }

    /// How old the contents are, which a repack does not change.
    pub(crate) fn packed_time(&self) -> Option<Timestamp> {
        self.packed.as_ref().map_or(self.time, |packed| packed.parse().ok())
    }

    /// The same, if the writer recorded it and all about files agree on it.
    pub(crate) fn recorded_time(&self) -> Option<Timestamp> {
        self.packed_time().filter(|_| self.writer.is_some() && !self.is_disputed)
    }

    /// What a repacked set records as `packed`.
    pub(crate) fn for_repack(&self) -> String {
        self.recorded_time().map_or("unknown".into(), |time| format!("{time:.3}"))
    }
}

/// "2026-03-01 12:00 UTC", and a remark if that is not the recorded time.
impl std::fmt::Display for Dating {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Some(time) = self.time else { return formatter.write_str("date unknown") };
        let remark = if self.writer.is_some() { "" } else { " (the date of its files)" };
        write!(formatter, "{} UTC{remark}", time.strftime("%Y-%m-%d %H:%M"))
    }
}
