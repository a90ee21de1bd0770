//! Makes the index file of a series from its media.

use std::path::Path;

use tercet_text::show;

use crate::create::versions::first_index;
use crate::diagnostics::advice::SeriesAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::publish::index_file::IndexFile;
use crate::series::index::Index;
use crate::series::{Archive, SeriesSet};

/// How to write an index file. The default writes it, and replaces only an older index of the same series.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct IndexOptions {
    /// Also replace an index that knows a later set or another series, and do without a later set that cannot be read.
    pub force: bool,
    /// Check all, and write nothing.
    pub dry_run: bool,
}

impl Archive {
    /// Writes the index to `path`, for its owner alone, and returns the sets that it knows. A set that
    /// has no index is read through to make one.
    ///
    /// # Errors
    ///
    /// The set cannot be read in full, `path` is another file than an index, or `options` keep it.
    pub fn save_index(
        &self,
        path: impl AsRef<Path>,
        options: &IndexOptions,
    ) -> Result<Vec<SeriesSet>> {
        let (path, control) = (path.as_ref(), self.by_ref().control());
        let file = IndexFile::open(path, options.dry_run, control)?;
        let (index, passphrase) = match self {
            Self::Set(set) => (
                Index::of_set(set)?.map_or_else(|| first_index(set, false), Ok)?,
                set.passphrase.as_ref(),
            ),
            Self::Series(series) => {
                let error = series.unread_errors().reduce(Error::and).filter(|_| !options.force);
                error.map_or(Ok(()), |it| Err(it.with_advice(SeriesAdvice::ReplaceIndex)))?;
                (series.index().clone(), series.found().passphrase())
            }
        };
        let new = &index.header;
        if new.layout.passphrase && passphrase.is_none() {
            return Err(Error::usage(
                "no set is among the sources, so the index can only be copied as a file",
            ));
        }
        // One that cannot be read is what this is for.
        let old = file
            .exists
            .then(|| Index::of_file(path, control).ok())
            .flatten()
            .filter(|_| !options.force);
        let why = old.and_then(|Index { header: old, .. }| match old.key == new.key {
            false if old.last() > 1 || old.name != new.name => {
                Some("is the index of another series".into())
            }
            true if old.last() > new.last() => Some(format!(
                "knows set {}, and the newest in the sources is set {}",
                old.last(),
                new.last()
            )),
            _ => None,
        });
        if let Some(why) = why {
            let error = Error::new(ErrorKind::Exists, format!("{} is kept: it {why}", show(path)));
            return Err(error.with_path(path).with_advice(SeriesAdvice::ReplaceIndex));
        }
        file.save(&index, passphrase, control)?;
        Ok(match self {
            Self::Series(series) => series.sets(),
            Self::Set(_) => SeriesSet::all_of(new, |number| number == new.last()),
        })
    }
}
