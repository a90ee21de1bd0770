//! Explains the sources and files that gave nothing to the set.

use tercet_format::names::OwnName;
use tercet_text::{join_and, show};

use crate::discover::candidates::Candidate;
use crate::discover::search::{FailedPlace, Origin, Search};
use crate::discover::source_file::SourceFile;
use crate::discover::subfolders::MAX_DEPTH;
use crate::error::{Error, ErrorKind};
use crate::notice::{Notice, NoticeKind};

const NOT_A_PIECE: &str = "is not a tercet piece or manifest";

/// Whether the user said which set they mean, and so knows that there may be others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SetWas {
    Specified,
    Inferred,
}

impl Search {
    /// A recorded place that fails is reported later, with the piece that it should hold.
    fn failed_sources(&self) -> impl Iterator<Item = &FailedPlace> {
        self.failures.iter().filter(|failed| failed.origin == Origin::Argument)
    }

    pub(super) fn warn_failed_sources(&self) {
        for failed in self.failed_sources() {
            let notice = Notice::of_error(NoticeKind::Source, &failed.error);
            self.control.warn(notice.with_path(failed.address.to_os_string()));
        }
    }

    /// Why no set at all was found.
    pub(super) fn nothing_found(&self) -> Error {
        if let Some(refused) = self.refused.first() {
            let kind = if refused.is_newer() { ErrorKind::NewerFormat } else { ErrorKind::Invalid };
            let message = format!("{} cannot be used: {}", refused.file.shown(), refused.cause);
            return Error::new(kind, message).with_path(refused.file.path());
        }
        let failures = self.failed_sources().map(|failed| failed.error.clone());
        let in_sources =
            self.unknown.iter().filter(|f| self.place_of(f).origin > Origin::Subfolder);
        let unreadable = in_sources.filter_map(|file| file.failure()).next().cloned();
        if let Some(error) = failures.reduce(Error::and).or(unreadable) {
            return error;
        }
        if let Some(file) = self.unknown.iter().find(|file| file.is_named()) {
            let advice = "name the folders or drives that hold the pieces";
            let message = format!("{} {NOT_A_PIECE}; {advice}", file.shown());
            return Error::new(ErrorKind::NotFound, message).with_path(file.path());
        }
        let sources = self.places.iter().filter(|searched| searched.origin > Origin::Subfolder);
        let sources: Vec<_> = sources.map(|searched| searched.place.address()).collect();
        let mut message = format!(
            "there is no tercet set in {}",
            join_and(sources.iter().map(|address| show(address.to_os_string())))
        );
        if sources.iter().any(|address| !address.is_remote()) {
            message += &format!(", or up to {MAX_DEPTH} folders below");
        }
        message += "; name the folders that hold files such as NAME.piece1 or NAME.manifest";
        let error = Error::new(ErrorKind::NotFound, message);
        match sources.first() {
            Some(address) => error.with_path(address.to_os_string()),
            None => error,
        }
    }

    /// Warns of the files that the user may take for part of `chosen`.
    pub(super) fn warn_ignored_files(&self, all: &[Candidate], chosen: &Candidate, was: SetWas) {
        let own_name = |file: &SourceFile| OwnName::parse(&chosen.params, &file.listed.name);
        let is_confusable = |file: &SourceFile| file.is_named() || own_name(file).is_some();
        let is_unexpected = |file: &SourceFile| {
            was == SetWas::Inferred && self.place_of(file).origin != Origin::Subfolder
        };
        let warn = |file: &SourceFile, message: String| {
            self.control.warn(Notice::new(NoticeKind::Source, message).with_path(file.path()));
        };
        for other in all.iter().filter(|other| other.found.id != chosen.found.id) {
            let is_relevant = other.params.name == chosen.params.name
                || other.files.iter().any(|file| is_confusable(file) || is_unexpected(file));
            if is_relevant || !chosen.found.has_enough() {
                let (files, relation) = (other.some_files(), relation(other, chosen));
                warn(
                    &other.files[0],
                    format!("ignored {files}: from {relation}, {}", other.title()),
                );
            }
        }
        for refused in &self.refused {
            if is_confusable(&refused.file) || is_unexpected(&refused.file) {
                warn(&refused.file, format!("ignored {}: {}", refused.file.shown(), refused.cause));
            }
        }
        for file in self.unknown.iter().filter(|file| is_confusable(file)) {
            match (own_name(file), file.failure()) {
                (Some(OwnName::Note), _) => {}
                // It is reported with its piece, as not read.
                (Some(OwnName::Volume { .. }), Some(_)) if file.access_failure().is_some() => {}
                (_, Some(error)) => self.control.warn(Notice::of_error(NoticeKind::Source, error)),
                (Some(_), None) => warn(
                    file,
                    format!("ignored {}: it is damaged, or is not part of this set", file.shown()),
                ),
                (None, None) => warn(file, format!("ignored {}: it {NOT_A_PIECE}", file.shown())),
            }
        }
    }
}

fn relation(other: &Candidate, chosen: &Candidate) -> &'static str {
    if chosen.params.replaces.contains(&other.found.id) {
        "the set that this one replaced"
    } else if other.params.replaces.contains(&chosen.found.id) {
        "a newer set that replaced this one"
    } else {
        "another set"
    }
}
