//! Writes the sets of one add, each from a scan of its own.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use tercet_format::index::{Header, SetRecord};
use tercet_format::limits::MAX_SERIES_LEN;
use tercet_format::names::{is_stem_of, member_name, set_of_file};
use tercet_format::{ArchivePathBuf, SeriesHint};
use tercet_platform::path::{from_bytes, to_bytes};

use crate::create::addresses::Addresses;
use crate::create::options::PackOptions;
use crate::create::report::PackReport;
use crate::diagnostics::advice::{PackAdvice, SeriesAdvice};
use crate::diagnostics::error::{Error, Result};
use crate::input::choice::hash_of_path;
use crate::input::warnings::Told;
use crate::media::drive::MediaChanger;
use crate::ops::pack::add::changes::Action;
use crate::ops::pack::add::indexing::Indexing;
use crate::ops::pack::add::options::AddOptions;
use crate::ops::pack::add::past::Past;
use crate::ops::pack::add::scan::{Findings, Scan};
use crate::ops::pack::add::{AddReport, AddedSet};
use crate::ops::pack::tree::InputTree;
use crate::ops::pack::{one_by_one, pack_tree, plan_tree};
use crate::publish::index_file::IndexFile;
use crate::runtime::control::Control;
use crate::series::index::Index;

/// The coarsest clock of a file system, that of FAT, in seconds.
const CLOCK_STEP: i64 = 2;

pub(super) struct Run<'a> {
    pub paths: &'a [&'a Path],
    pub options: &'a AddOptions,
    pub pack: PackOptions,
    pub past: Option<Past>,
    pub index: Index,
    pub since: u32,
    pub own_files: Vec<PathBuf>,
    /// The problems with inputs that have had their warning.
    pub told: Told,
    pub file: Option<IndexFile>,
    pub changer: Option<&'a dyn MediaChanger>,
    pub control: &'a Control,
    pub report: AddReport,
}

impl Run<'_> {
    /// `in_file` is the header that the index file has.
    pub fn write_sets(&mut self, in_file: Option<&Header>) -> Result<()> {
        let mut resume_at = self.write_set(None)?;
        while resume_at.is_some() {
            resume_at = self.write_set(resume_at)?;
        }
        let is_current = in_file.is_some_and(|it| it.sets == self.index.header.sets);
        if self.report.sets.is_empty() && !is_current && self.past.is_some() {
            self.save_index()
        } else {
            Ok(())
        }
    }

    fn save_index(&self) -> Result<()> {
        self.file.iter().try_for_each(|file| {
            file.save(&self.index, self.pack.passphrase.as_ref(), self.control)
        })
    }

    /// Returns the first file that is left for another set.
    fn write_set(&mut self, resume_at: Option<ArchivePathBuf>) -> Result<Option<ArchivePathBuf>> {
        let (number, control) = (self.index.header.last() + 1, self.control);
        if number > MAX_SERIES_LEN {
            return Err(Error::usage(format!(
                "a series has at most {MAX_SERIES_LEN} sets; start another"
            ))
            .with_advice(PackAdvice::Rename));
        }
        self.pack.name = Some(from_bytes(&member_name(&self.index.header.name, number)));
        self.pack.provenance.series = Some(SeriesHint { lost: self.index.header.lost() });
        let mut tree = InputTree::resolve(self.paths, &self.pack)?;
        tree.filter.own_files.add(&self.own_files);
        tree.filter.own_files.set_name.clone_from(&tree.params.name);
        let addresses = Addresses::parse(&self.pack, &tree.params)?;
        let trusted_before = jiff::Timestamp::now().as_second() - CLOCK_STEP;
        let has_to_scan =
            self.past.is_some() || self.options.set_size.is_some() || self.options.dry_run;
        let findings = has_to_scan
            .then(|| self.scan(&mut tree, trusted_before, resume_at.as_ref()))
            .transpose()?;
        let gives_up = self.report.sets.is_empty()
            && self
                .past
                .as_ref()
                .is_some_and(|it| it.series.index().header.lost() != self.index.header.lost());
        let (cut, changes, lost_content) = match findings {
            Some(Findings { cut, changes, lost_content, .. }) => (cut, Some(changes), lost_content),
            None => Default::default(),
        };
        if let Some(changes) = &changes {
            if changes.iter().all(|it| it.is_restamp()) && !gives_up {
                return if number > 1 { Ok(None) } else { Err(InputTree::nothing_to_pack()) };
            }
            let stored = changes.iter().filter(|it| matches!(it.action, Action::Store { .. }));
            tree.filter.wanted =
                Some(stored.flat_map(|it| it.path.ancestors()).map(hash_of_path).collect());
        }
        if resume_at.is_none() && self.changer.is_none() {
            tree.warn(&addresses, &self.pack, control);
        }
        if self.options.dry_run {
            changes
                .iter()
                .flatten()
                .filter(|it| !it.is_restamp())
                .for_each(|it| self.report.changes.count(it.class, it.size));
            let plan = plan_tree(tree, self.changer.is_some(), &self.pack, control)?;
            self.report.unreadable += plan.unreadable;
            self.report.plan = Some(plan);
            return Ok(None);
        }

        let first_place = |places: &Vec<usize>| addresses.distinct[places[0]].clone();
        tree.indexing = Some(Indexing {
            old: self.index.clone(),
            lost_content,
            changes,
            record: SetRecord { since: self.since, partial: cut.is_some(), ..SetRecord::default() },
            options: self.pack.clone(),
            places: addresses
                .of_piece
                .iter()
                .filter(|_| self.changer.is_none())
                .map(first_place)
                .collect(),
            trusted_before,
            last_path: tree.inputs.last().map(|it| it.set_path.clone()).unwrap_or_default(),
            counted: self.report.changes,
            notes: Mutex::default(),
            made: Mutex::default(),
        });
        let pack = match self.changer {
            Some(changer) => {
                let advice =
                    "It is not in the index, so discard any media that were written for it.";
                one_by_one::pack_onto_media(&tree, &self.pack, changer, control).map_err(
                    |error| error.with_line(format!("Set {number} does not count. {advice}")),
                )?
            }
            None => pack_tree(&mut tree, addresses, &self.pack, control)?,
        };
        let made = tree
            .indexing
            .and_then(|it| it.made.into_inner())
            .ok_or_else(|| Error::internal("the set has no index"))?;
        self.own_files.extend(local_files_of(&pack));
        (self.index, self.report.changes) = (made.index, made.counted);
        self.report.unreadable += pack.unreadable;
        self.report.changed += pack.changed;
        self.report.sets.push(AddedSet { number, pack, index_len: made.stored_len });
        self.save_index().map_err(|error| {
            let error = error.with_line(format!(
                "Set {number} is complete, but the index file does not know it."
            ));
            self.options
                .index
                .iter()
                .cloned()
                .map(SeriesAdvice::RemakeIndex)
                .fold(error, Error::with_advice)
        })?;
        Ok(cut)
    }

    fn scan(
        &mut self,
        tree: &mut InputTree,
        trusted_before: i64,
        resume_at: Option<&ArchivePathBuf>,
    ) -> Result<Findings> {
        tree.told = std::mem::take(&mut self.told);
        let (warnings, no_sets) = (tree.warnings(self.control), BTreeSet::new());
        let scan = Scan {
            tree,
            index: &self.index,
            warnings: &warnings,
            control: self.control,
            hashes_all: self.options.checksum,
            trusted_before,
            missing_sets: self.past.as_ref().map_or(&no_sets, |it| &it.missing),
            set_size: self.options.set_size.filter(|_| !self.options.dry_run).unwrap_or(u64::MAX),
            resume_at: resume_at.map(|it| &**it),
        };
        let findings = scan.run()?;
        self.past
            .iter()
            .filter(|_| resume_at.is_none())
            .for_each(|past| past.warn_of_losses(&findings.at_risk, self.control));
        self.report.unreadable += warnings.unreadable();
        self.told = warnings.into_told();
        tree.told.clone_from(&self.told);
        Ok(findings)
    }
}

/// The files of a set that was just written, where its places are local.
fn local_files_of(PackReport { set, pieces, .. }: &PackReport) -> Vec<PathBuf> {
    let is_of_set = |name: &OsString| {
        set_of_file(name).is_some_and(|stem| is_stem_of(stem, to_bytes(&set.name)))
    };
    let folders = BTreeSet::from_iter(
        pieces
            .iter()
            .flat_map(|it| it.copies.iter().chain([&it.path]))
            .filter_map(|it| Path::new(it).parent()),
    );
    let files = folders.into_iter().filter_map(|folder| folder.read_dir().ok()).flatten().flatten();
    files.filter(|it| is_of_set(&it.file_name())).map(|it| it.path()).collect()
}
