//! The files and folders that a pack reads, from the paths that were named to their shards.

use std::path::Path;
use std::sync::atomic::Ordering;

use tercet_codec::AlignedBuffer;
use tercet_format::{ArchivePathBuf, Params, RecordKind, Table, Totals};
use tercet_platform::path::{canonicalize, stat};
use tercet_platform::types::FileKind;
use tercet_text::{escape, show};

use crate::create::new_set::NewSet;
use crate::create::old_data::{MissingData, path_hash};
use crate::create::options::PackOptions;
use crate::create::places::Addresses;
use crate::create::record_writer::{RecordWriter, Shard, Written};
use crate::create::replace::old_set_is_kept;
use crate::error::{Error, ErrorKind, Result};
use crate::input::choice::InputChoice;
use crate::input::filter::{Filter, OwnFiles};
use crate::input::inputs::{self, Input, InputRole, Naming};
use crate::input::walk::DirWalker;
use crate::input::warnings::InputWarnings;
use crate::notice::NoticeKind;
use crate::ops::pack::named_inputs::{InputYields, refuse_streams, warn_about_names};
use crate::ops::pack::plan::{Planner, ShardPlan};
use crate::ops::pack::read_ahead::ReadAhead;
use crate::ops::pack::read_shard::read_shard;
use crate::placement::judge::warn_if_inside;
use crate::runtime::control::{Control, Stage};
use crate::runtime::pool::Pool;

pub(super) struct Tree {
    pub inputs: Vec<Input>,
    pub filter: Filter,
    /// The parameters of its set.
    pub params: Params,
    replaces_a_set: bool,
}

impl Tree {
    /// Checks the options and the inputs.
    pub fn resolve(paths: &[&Path], options: &PackOptions) -> Result<Self> {
        options.check()?;
        let naming =
            if options.inputs_are_listed { Naming::BelowCommonFolder } else { Naming::BaseNames };
        let PackOptions { ref exclude, exclude_caches, one_file_system, .. } = *options;
        let (inputs, filter) =
            InputChoice { paths, naming, exclude, exclude_caches, one_file_system }.resolve()?;
        refuse_streams(&inputs)?;
        Ok(Self {
            inputs,
            filter,
            replaces_a_set: false,
            params: options.params(&inputs::base_name(paths[0])?)?,
        })
    }

    /// Gives the warnings that need no walk.
    pub fn warn(&self, addresses: &Addresses, options: &PackOptions, control: &Control) {
        warn_about_names(&self.inputs, control);
        let packed = || self.inputs.iter().filter(|input| input.role != InputRole::Parent);
        let mut by_device: Vec<&Input> =
            packed().filter(|input| input.stat.kind != FileKind::Symlink).collect();
        by_device.sort_by_key(|input| input.stat.id.device);
        by_device.dedup_by_key(|input| input.stat.id.device);
        let one_per_device: Vec<&Path> = by_device.iter().map(|input| &*input.given).collect();
        addresses.warn(&self.params, options, &one_per_device, control);
        self.warn_if_inside(addresses, control);
    }

    pub fn warn_if_inside(&self, addresses: &Addresses, control: &Control) {
        let is_packed_folder = |input: &&Input| {
            input.role != InputRole::Parent && input.stat.kind == FileKind::Directory
        };
        let folders = self.inputs.iter().filter(is_packed_folder);
        warn_if_inside(
            &addresses.distinct,
            &folders.map(|input| &*input.given).collect::<Vec<_>>(),
            control,
        );
    }

    /// Keeps the walk from packing the set's own files. An input that is one of them is refused.
    pub fn skip_own_files(
        &mut self,
        NewSet { places, existing, options, .. }: &NewSet<'_>,
    ) -> Result<()> {
        let files = existing.recognised_files();
        self.replaces_a_set = !files.is_empty() && !options.discard_old;
        let is_old_file = |input: &&Input| {
            let Ok(real) = canonicalize(&input.given) else { return false };
            let folder = real.parent().and_then(|folder| stat(folder).ok());
            folder
                .zip(real.file_name())
                .is_some_and(|(folder, name)| files.contains(&(folder.id, name.to_owned())))
        };
        if self.replaces_a_set
            && let Some(input) = self.inputs.iter().find(is_old_file)
        {
            return Err(old_set_is_kept(format!(
                "the input {} is one of its files",
                show(&input.given)
            ))
            .with_path(&input.given));
        }
        let folders = places.iter().filter_map(|place| place.folder_id).collect();
        self.filter.own_files = OwnFiles { folders, set_name: self.params.name.clone(), files };
        Ok(())
    }

    pub fn planner<'a>(
        &'a self,
        warnings: &'a InputWarnings<'a>,
        control: &'a Control,
    ) -> Planner<'a> {
        Planner::new(DirWalker::new(&self.inputs, &self.filter, warnings, control), warnings)
    }

    /// They are needed only to compare with an old set.
    pub fn path_hashes(&self, shard: &ShardPlan<'_>) -> impl Iterator<Item = u64> {
        shard.entries.iter().take_while(|_| self.replaces_a_set).map(|it| path_hash(&it.entry))
    }

    /// Reads and writes all that `planner` gives, and returns the path hashes too.
    pub fn write(
        &self,
        writer: RecordWriter<'_>,
        planner: &mut Planner<'_>,
        warnings: &InputWarnings<'_>,
        control: &Control,
    ) -> Result<(Written, Vec<u64>)> {
        control.observe(|observer| observer.begin(Stage::Packing));
        let encoder = writer.encoder;
        let buffers = Pool::<AlignedBuffer>::default();
        let encode = |plan, number| {
            let mut plain = buffers.get();
            let table = read_shard(plan, &mut plain, warnings);
            let mut ending = Vec::new();
            let encoded_table = table.append_to(&mut ending);
            plain.extend_from_slice(&ending);
            let record = encoder.encode(number, RecordKind::Files, &mut plain);
            let record = record.map_err(|error| name_changed_files(error, &table))?;
            Ok(Shard::of_files(record, table, encoded_table, control))
        };
        let mut paths = Vec::new();
        let written = ReadAhead::during(|mut read_ahead| {
            let next_shard = || {
                let plan = planner.next_shard()?.inspect(|plan| read_ahead.request(plan));
                paths.extend(plan.iter().flat_map(|plan| self.path_hashes(plan)));
                Ok(plan)
            };
            self.while_measuring(control, || writer.write(next_shard, encode))
        })?;
        Ok((written, paths))
    }

    /// After the walk: fails if it found nothing, warns if it found little, and returns the paths
    /// for which an old set must not have data.
    pub fn review(
        &self,
        totals: Totals,
        yields: &InputYields<'_>,
        warnings: &InputWarnings<'_>,
        control: &Control,
    ) -> Result<MissingData> {
        if totals.entries == 0 {
            let message = "there is nothing to pack: every input is excluded or unreadable";
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        self.filter.warn_unmatched(control);
        if yields.warn_about_empty_folders(control) == 0 && totals.files == 0 {
            control.notice(NoticeKind::Other, "the inputs hold no file, so the set has no data");
        }
        let mut missing = MissingData::default();
        for path in warnings.unread_paths() {
            let reason = format!("{} cannot be read", escape(&path));
            missing.add(path, reason);
        }
        yields.add_missing_data(&mut missing);
        if totals.files == 0 {
            missing.add(ArchivePathBuf::default(), "the input holds no file".to_owned());
        }
        Ok(missing)
    }

    /// Runs `work`, and beside it a second walk that adds up the sizes, if anyone wants the total.
    fn while_measuring<T>(&self, control: &Control, work: impl FnOnce() -> T) -> T {
        if !control.observer.as_ref().is_some_and(|observer| observer.wants_total()) {
            return work();
        }
        let silent = Control { threads: 1.try_into().ok(), ..Control::default() };
        let measure = || -> Result<()> {
            let warnings = InputWarnings::new(&silent);
            let mut walk = DirWalker::new(&self.inputs, &self.filter, &warnings, &silent);
            let (mut bytes, mut files) = (0_u64, 0);
            while let Some(found) = walk.next()? {
                bytes = bytes.saturating_add(found.estimated_data_len());
                files += u64::from(found.stat.kind == FileKind::File);
            }
            control.observe(|observer| observer.total(bytes));
            control.observe(|observer| observer.total_files(files));
            Ok(())
        };
        std::thread::scope(|scope| {
            // If this thread cannot start, only the total is missing.
            let _ = std::thread::Builder::new().spawn_scoped(scope, measure);
            let outcome = work();
            silent.cancel.store(true, Ordering::Relaxed);
            outcome
        })
    }
}

/// If a shard is not what it was in an earlier pass, says which files it holds.
fn name_changed_files(error: Error, table: &Table) -> Error {
    let mut files = table
        .entries
        .iter()
        .filter(|entry| entry.content().is_some())
        .map(|entry| escape(&entry.path));
    match (files.next(), files.next_back()) {
        _ if error.kind() != ErrorKind::InputChanged => error,
        (Some(first), Some(last)) => {
            error.with_line(format!("The change is in one of the files from {first} to {last}."))
        }
        (Some(only), None) => error.with_line(format!("The change is in {only}.")),
        (None, _) => error,
    }
}
