//! Stores what is new or changed as the next set of a series:
//!
//! ```text
//! past (the newest index) -> scan (the changes) -> pack (those alone) -> indexing -> read back -> index file
//! ```

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use tercet_format::index::{Digest, Header};
use tercet_format::limits::{MAX_NAME_LEN, MAX_SERIES_LEN};
use tercet_format::names::{member_name, split_member};
use tercet_platform::path::to_bytes;
use tercet_text::{escape, show};

use crate::create::options::Purpose;
use crate::create::report::{PackPlan, PackReport};
use crate::diagnostics::advice::PackAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::discover::search::Search;
use crate::discover::selection::Selection;
use crate::input::inputs::base_name;
use crate::input::warnings::Told;
use crate::media::drive::MediaChanger;
use crate::ops::pack::add::changes::Changes;
use crate::ops::pack::add::options::AddOptions;
use crate::ops::pack::add::past::Past;
use crate::ops::pack::add::run::Run;
use crate::payload::cipher::Secrecy;
use crate::payload::crypto::random_bytes;
use crate::payload::passphrase::{Passphrase, Unlock};
use crate::publish::index_file::IndexFile;
use crate::runtime::control::{Control, parse_address};
use crate::series::SeriesSet;
use crate::series::find::FoundSeries;
use crate::series::index::Index;
use crate::series::records::layout_of_params;

pub(crate) mod changes;
pub(super) mod indexing;
pub(crate) mod options;
mod past;
mod run;
mod scan;

/// What an add did, or would do. One that fails after it has finished some sets has this as its
/// error's [`partial_report`](crate::Error::partial_report).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AddReport {
    /// The name of the series.
    pub name: OsString,
    /// What was recorded.
    pub changes: Changes,
    /// The sets that were written and read back. There is none if nothing has changed.
    pub sets: Vec<AddedSet>,
    /// After a dry run that found changes, the plan for storing them all in one set.
    pub plan: Option<PackPlan>,
    /// The earlier sets. One counts as at hand only if K whole pieces of it are in the places.
    pub earlier: Vec<SeriesSet>,
    /// The earlier sets that should be in the places, and are gone or incomplete. A notice named each.
    pub missing_sets: Vec<u32>,
    /// The paths of the pieces that the places lack of the newest earlier set. A notice named each.
    pub missing_pieces: Vec<String>,
    /// Inputs that could not be read in full, and do not count as archived. A notice named each.
    pub unreadable: u64,
    /// Files that changed while they were read, which the next run stores again. A notice named each.
    pub changed: u64,
}

/// A set that an add has written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AddedSet {
    /// Its number in the series.
    pub number: u32,
    /// The set.
    pub pack: PackReport,
    /// The bytes that the index takes in it, before parity.
    pub index_len: u64,
}

/// Stores what is new or changed in `inputs` as the next set of the series at the places, which it
/// starts if there is none. Content that an earlier set holds is not stored again, and what is gone
/// from the inputs stays in the series. Look at the report before you delete anything.
///
/// # Errors
///
/// As for [`pack`](crate::pack), or the newest index cannot be read, or the options do not fit the series.
pub fn add(
    inputs: &[impl AsRef<Path>],
    options: &AddOptions,
    control: &Control,
) -> Result<AddReport> {
    Addition::prepare(inputs, options, None, control)?.run()
}

/// An [`add`] in two steps, so that a program can ask for the passphrase if the series has one.
pub struct Addition<'a> {
    paths: Vec<PathBuf>,
    options: AddOptions,
    found: FoundSeries,
    file: Option<IndexFile>,
    changer: Option<&'a dyn MediaChanger>,
    control: &'a Control,
}

impl<'a> Addition<'a> {
    /// Looks for the series. With a `changer`, media take turns at the one place as in
    /// [`pack_one_by_one`](crate::pack_one_by_one), and only the index file tells of earlier sets.
    ///
    /// # Errors
    ///
    /// The options or the passphrase in them are wrong, an input is missing, or the index file cannot be used.
    pub fn prepare(
        inputs: &[impl AsRef<Path>],
        options: &AddOptions,
        changer: Option<&'a dyn MediaChanger>,
        control: &'a Control,
    ) -> Result<Self> {
        let (paths, pack) =
            (Vec::from_iter(inputs.iter().map(|it| it.as_ref().to_owned())), &options.pack);
        let mistake = match paths.first() {
            None => Some("there is no input; name a path"),
            _ if pack.discard_old || (pack.force && changer.is_none()) => {
                Some("an add replaces no set, so it cannot be forced to")
            }
            _ if changer.is_some() && options.index.is_none() => Some(
                "media that take turns are not searched for earlier sets, so give an index file",
            ),
            _ if options.set_size == Some(0) => Some("a set cannot have the size 0"),
            _ => None,
        };
        mistake.map_or(Ok(()), |it| Err(Error::usage(it)))?;
        let default_name = base_name(&paths[0])?;
        let file = options
            .index
            .as_deref()
            .map(|path| IndexFile::open(path, options.dry_run, control))
            .transpose()?;
        let path = options.index.as_deref().filter(|_| file.as_ref().is_some_and(|it| it.exists));
        let known = path
            .map(|path| Ok::<_, Error>((path.to_owned(), Index::of_file(path, control)?)))
            .transpose()?;
        let name = match &known {
            Some((path, index)) => index.name_for(pack.name.as_deref(), path)?,
            None => pack.name.as_deref().map_or(default_name, |name| to_bytes(name).to_vec()),
        };
        if split_member(&name).1 > 1 || member_name(&name, MAX_SERIES_LEN).len() > MAX_NAME_LEN {
            let message = format!(
                "'{}' cannot name a series: it is too long, or is like the name of a later set",
                escape(&name)
            );
            return Err(Error::usage(message).with_advice(PackAdvice::Rename));
        }
        let places = Vec::from_iter(pack.all_places().map(OsString::as_os_str));
        for place in &places {
            if file
                .as_ref()
                .is_some_and(|file| parse_address(place).is_ok_and(|it| file.is_in(&it)))
            {
                let message = format!(
                    "the index file shows all names, so it must not lie in {}, which gets a piece",
                    show(place)
                );
                return Err(Error::usage(message));
            }
        }
        // A place that does not exist yet is no news, and the pack reports any other fault.
        let silent = control.silent();
        let search = if changer.is_some() || places.is_empty() {
            Search::new(&silent)
        } else {
            Search::of_sources(&places, &silent)?
        };
        let found = FoundSeries::in_search(search, name, known, &Selection::default(), control)?;
        let mut addition = Self { paths, options: options.clone(), found, file, changer, control };
        pack.passphrase.iter().try_for_each(|passphrase| addition.unlock(passphrase))?;
        Ok(addition)
    }

    /// Whether this run starts the series.
    pub fn is_first(&self) -> bool {
        self.found.file_header().is_none()
            && self.found.sets().all(|it| it.standing.is_unfinished())
    }

    /// Does the rest of [`add`].
    ///
    /// # Errors
    ///
    /// As for [`add`].
    pub fn run(self) -> Result<AddReport> {
        let is_first = self.is_first();
        let Self { paths, options, found, file, changer, control } = self;
        let absolute = |place: &OsString| Some(parse_address(place).ok()?.absolute());
        let places = Vec::from_iter(HashSet::<_>::from_iter(
            options
                .pack
                .all_places()
                .filter(|it| !options.pack.named_places.manifest.contains(it))
                .filter_map(absolute),
        ));
        let own_files = found
            .sets()
            .flat_map(|it| it.local_files())
            .chain(file.iter().flat_map(IndexFile::own_files))
            .collect();
        let unfinished = found
            .sets()
            .filter(|it| it.standing.is_unfinished())
            .filter_map(|it| it.id.clone())
            .collect();
        let (mut report, in_file) = (
            AddReport { name: found.name(), ..AddReport::default() },
            found.file_header().cloned(),
        );
        let past = (!is_first).then(|| Past::read(found, &options, &places)).transpose()?;
        let mut pack = match &past {
            Some(past) => options.after(past, control)?,
            None if options.lost.is_empty() => options.pack.clone(),
            None => {
                return Err(Error::new(
                    ErrorKind::NotFound,
                    format!(
                        "there is no series '{}' yet, so none of its sets can be lost",
                        show(&report.name)
                    ),
                ));
            }
        };
        (pack.verify, pack.purpose) = (true, Purpose::Add { unfinished });
        let index = match &past {
            Some(past) => past.index.clone(),
            None => {
                let (name, key) = (to_bytes(&report.name).to_vec(), Digest(random_bytes()?));
                let layout = layout_of_params(&pack.params(&name)?);
                Index::new(Header {
                    tercet_index: Header::VERSION,
                    name,
                    key,
                    layout,
                    verifier: None,
                    sets: Vec::new(),
                })?
            }
        };
        if let Some(past) = &past {
            (report.earlier, report.missing_sets) =
                (past.series.sets(), past.missing.iter().copied().collect());
            report
                .earlier
                .iter_mut()
                .for_each(|set| set.is_at_hand = past.at_hand.contains(&set.number));
            if places.len() == 1 && changer.is_none() && !past.index.header.layout.together {
                let message = "the newest set has its pieces in several places, and the new one gets all \
                 in one. Losing that loses it, and it has enough to show all names";
                control.notice(NoticeKind::Weaker, message);
            }
            if !pack.allow_missing {
                report.missing_pieces = past.missing_pieces(&places, control);
            }
        }
        let paths = Vec::from_iter(paths.iter().map(PathBuf::as_path));
        let since = past.as_ref().map_or(1, Past::since);
        let mut run = Run {
            paths: &paths,
            options: &options,
            pack,
            past,
            index,
            since,
            own_files,
            told: Told::new(),
            file,
            changer,
            control,
            report,
        };
        match run.write_sets(in_file.as_ref()) {
            Ok(()) => Ok(run.report),
            Err(error) if run.report.sets.is_empty() => Err(error),
            Err(error) => Err(error.with_partial_report(run.report)),
        }
    }
}

/// For a run that starts its series, any passphrase is right, and becomes that of the series.
impl Unlock for Addition<'_> {
    fn name(&self) -> OsString {
        self.found.name()
    }

    fn needs_passphrase(&self) -> bool {
        self.secrecy() == Some(Secrecy::Passphrase) && self.options.pack.passphrase.is_none()
    }

    fn secrecy(&self) -> Option<Secrecy> {
        self.found.secrecy().filter(|_| !self.is_first())
    }

    fn unlock(&mut self, passphrase: &Passphrase) -> Result<()> {
        if !self.is_first() {
            self.found.unlock(passphrase)?;
        }
        self.options.pack.passphrase = Some(passphrase.clone());
        Ok(())
    }
}
