//! Decides, before anything is written, whether the set in the places may be replaced.

use std::fmt::Display;

use tercet_format::Manifest;
use tercet_format::names::stem;
use tercet_platform::path::to_bytes;
use tercet_store::Address;
use tercet_text::{escape, show};

use crate::advice::pack::PackAdvice;
use crate::create::existing::{ExistingSet, OldFile};
use crate::create::options::PackOptions;
use crate::create::report::ReplacedSet;
use crate::error::{Error, ErrorKind, Result};
use crate::publish::occupant::Content;
use crate::runtime::control::Control;

/// The error for a replacement that would lose data, probably by accident.
pub(crate) fn old_set_is_kept(reason: impl Display) -> Error {
    Error::new(ErrorKind::Exists, format!("the old set is kept: {reason}"))
        .with_advice(PackAdvice::DiscardOld)
}

impl ExistingSet {
    /// `named` are all the new set's places, whether they exist or not.
    pub fn check_replaceable(
        &self,
        set_name: &[u8],
        named: &[Address],
        options: &PackOptions,
        control: &Control,
    ) -> Result<()> {
        let exists = |file: &OldFile, rest: &str| {
            let message = format!("{} already exists{rest}", show(file.path()));
            Error::new(ErrorKind::Exists, message).with_path(file.path())
        };
        if let Some(file) = self.files.iter().find(|file| !file.place.medium.can_rename) {
            let rest = "; a set in a bucket cannot be replaced safely, so choose another name or \
                        prefix, or delete that set's objects first";
            return Err(exists(file, rest).with_advice(PackAdvice::Rename));
        }
        let Some(first) = self.files.iter().min_by_key(|file| file.is_temporary) else {
            return Ok(());
        };
        if options.discard_old {
            return Ok(());
        }
        if !options.force {
            let error = exists(first, "").with_advice(PackAdvice::ReplaceOrRename);
            let mut old_sets = self.describe().into_iter().zip(self.ids());
            return Err(match old_sets.find(|(_, id)| self.current_ids().contains(id)) {
                Some((old, id)) => error.with_partial_report(ReplacedSet {
                    contents: self.contents_of(id, options, control),
                    ..old
                }),
                None => error,
            });
        }
        self.files.iter().try_for_each(|file| check_file(file, set_name))?;
        let mut manifests = self.current_ids().into_iter().filter_map(|id| self.manifest_of(id));
        manifests.try_for_each(|old| self.check_places(old, named))
    }

    /// If a drive is not mounted, its folder would get a piece of the new set while the drive
    /// keeps one of the old, and the drives together might restore neither.
    fn check_places(&self, old: &Manifest, named: &[Address]) -> Result<()> {
        let holds_old_set = |address: &&Address| {
            let absolute = address.absolute();
            self.files_of(old.id).any(|file| file.place.absolute == absolute)
        };
        let (in_use, without): (Vec<&Address>, Vec<&Address>) =
            named.iter().partition(holds_old_set);
        let is_recorded = |address: &Address| {
            let absolute = address.absolute().to_os_string();
            old.pieces.iter().any(|piece| piece.place == to_bytes(&absolute))
        };
        let may_be_hidden =
            old.descriptor.params.hide_places && !old.together && in_use.len() < old.pieces.len();
        let Some(address) =
            without.into_iter().find(|address| may_be_hidden || is_recorded(address))
        else {
            return Ok(());
        };
        let place = address.to_os_string();
        let was =
            if may_be_hidden { "one of its pieces is missing" } else { "a piece was put there" };
        let reason = format!(
            "{} holds none of its files, and {was}; check that the drive is mounted",
            show(&place)
        );
        Err(old_set_is_kept(reason).with_path(place))
    }
}

fn check_file(file: &OldFile, set_name: &[u8]) -> Result<()> {
    let is_namesake = |name: &[u8]| name != set_name && stem(name) == stem(set_name);
    let what = match (&file.found.content, file.found.params()) {
        (Content::Newer(version), _) => {
            format!(
                "has format version {version}, which is newer than this program; upgrade tercet"
            )
        }
        (_, Some(params)) if is_namesake(&params.name) => {
            format!("belongs to a set of another name, '{}'", escape(&params.name))
        }
        _ => return Ok(()),
    };
    Err(old_set_is_kept(format!("{} {what}", show(file.path()))).with_path(file.path()))
}
