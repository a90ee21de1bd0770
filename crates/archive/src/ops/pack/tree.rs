//! The files and folders that a pack reads, from the paths that were named to their shards.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use tercet_codec::AlignedBuffer;
use tercet_format::names::PAGE;
use tercet_format::{ArchivePathBuf, Entry, EntryKind, Params, Table, Totals};
use tercet_platform::path::{canonicalize, stat};
use tercet_platform::types::FileKind;
use tercet_text::{escape, show};

use crate::create::addresses::Addresses;
use crate::create::new_set::NewSet;
use crate::create::options::PackOptions;
use crate::create::replace::{MissingData, old_set_is_kept};
use crate::diagnostics::advice::PackAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::encoder::{RecordWriter, Shard, Written};
use crate::input::choice::{InputChoice, InputFilter, hash_of_path};
use crate::input::inputs::{Input, InputRole, base_name};
use crate::input::walk::DirWalker;
use crate::input::warnings::{InputWarnings, Told};
use crate::ops::pack::add::indexing::Indexing;
use crate::ops::pack::read::{InputPrefetcher, read_shard};
use crate::ops::pack::shards::{ShardPlan, ShardPlanner};
use crate::payload::sha256::{Leg, Relay};
use crate::placement::warn_if_inside;
use crate::runtime::control::{Control, Stage};
use crate::runtime::workers::Pool;

pub(super) struct InputTree {
    pub inputs: Vec<Input>,
    pub filter: InputFilter,
    /// The parameters of its set.
    pub params: Params,
    replaces_a_set: bool,
    /// For a set of a series.
    pub indexing: Option<Indexing>,
    /// The problems that have had their warning.
    pub told: Told,
}

impl InputTree {
    /// Checks the options and the inputs.
    pub fn resolve(paths: &[&Path], options: &PackOptions) -> Result<Self> {
        options.check()?;
        let are_listed = options.inputs_are_listed;
        let PackOptions { ref exclude, exclude_caches, one_file_system, .. } = *options;
        let (inputs, filter) =
            InputChoice { paths, are_listed, exclude, exclude_caches, one_file_system }
                .resolve()?;
        refuse_streams(&inputs)?;
        Ok(Self {
            inputs,
            filter,
            replaces_a_set: false,
            indexing: None,
            told: Told::new(),
            params: options.params(&base_name(paths[0])?)?,
        })
    }

    /// Gives the warnings that need no walk.
    pub fn warn(&self, addresses: &Addresses, options: &PackOptions, control: &Control) {
        warn_about_names(&self.inputs, control);
        let packed = || self.inputs.iter().filter(|input| input.role != InputRole::Parent);
        let mut by_device: Vec<&Input> =
            packed().filter(|input| input.kind != FileKind::Symlink).collect();
        by_device.sort_by_key(|input| input.device);
        by_device.dedup_by_key(|input| input.device);
        let one_per_device: Vec<&Path> = by_device.iter().map(|input| &*input.given).collect();
        addresses.warn(&self.params, options, &one_per_device, control);
        self.warn_if_inside(addresses, control);
    }

    pub fn warn_if_inside(&self, addresses: &Addresses, control: &Control) {
        let is_packed_folder =
            |input: &&Input| input.role != InputRole::Parent && input.kind == FileKind::Directory;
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
        let own = &mut self.filter.own_files;
        own.folders.extend(places.iter().filter_map(|place| place.folder_id));
        own.set_name.clone_from(&self.params.name);
        own.files.extend(files);
        own.files.extend(existing.with_page.iter().map(|folder| (*folder, PAGE.into())));
        Ok(())
    }

    pub fn warnings<'a>(&self, control: &'a Control) -> InputWarnings<'a> {
        InputWarnings::after(self.told.clone(), control)
    }

    pub fn nothing_to_pack() -> Error {
        Error::new(
            ErrorKind::NotFound,
            "there is nothing to pack: every input is excluded or unreadable",
        )
    }

    pub fn planner<'a>(
        &'a self,
        warnings: &'a InputWarnings<'a>,
        control: &'a Control,
    ) -> ShardPlanner<'a> {
        ShardPlanner::new(DirWalker::new(&self.inputs, &self.filter, warnings, control), warnings)
    }

    /// They are needed only to compare with an old set.
    pub fn path_hashes(&self, shard: &ShardPlan<'_>) -> impl Iterator<Item = u64> {
        shard
            .entries
            .iter()
            .take_while(|_| self.replaces_a_set)
            .map(|it| hash_of_path(&it.entry.path))
    }

    /// Reads and writes all that `planner` gives, and returns the path hashes too.
    pub fn write(
        &self,
        mut writer: RecordWriter<'_>,
        planner: &mut ShardPlanner<'_>,
        warnings: &InputWarnings<'_>,
        control: &Control,
    ) -> Result<(Written, Vec<u64>)> {
        control.observe(|observer| observer.begin(Stage::Packing));
        let encoder = writer.encoder;
        let buffers = Pool::<AlignedBuffer>::default();
        let encode = |(plan, leg): (ShardPlan<'_>, Leg), number| {
            let stamps = self.indexing.as_ref().and_then(|it| it.stamps_of(&plan));
            let mut plain = buffers.get();
            let table = read_shard(plan, &mut plain, warnings);
            if let Some((indexing, stamps)) = self.indexing.as_ref().zip(stamps) {
                indexing.note(number, (&table, &plain), stamps, leg, control)?;
            }
            let encoded = encoder.encode_files(encoder.level, number, &table, &mut plain);
            let (record, encoded_table) =
                encoded.map_err(|error| name_changed_files(error, &table))?;
            Ok(Shard::of_files(record, table, encoded_table, control))
        };
        let (mut paths, mut relay) = (Vec::new(), Relay::default());
        InputPrefetcher::during(|mut read_ahead| {
            let next_shard = || {
                let plan = planner.next_shard()?.inspect(|plan| read_ahead.request(plan));
                paths.extend(plan.iter().flat_map(|plan| self.path_hashes(plan)));
                Ok(plan.map(|plan| (plan, relay.next_leg())))
            };
            self.while_measuring(control, || writer.write_shards(next_shard, encode))
        })?;
        let index = self
            .indexing
            .as_ref()
            .map(|it| it.append(&mut writer, control))
            .transpose()?
            .unwrap_or_default();
        let lacks_inputs = warnings.unreadable() + warnings.changed() > 0;
        Ok((Written { lacks_inputs, index, ..writer.finish()? }, paths))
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
        if self.filter.wanted.is_some() {
            // The scan of an add has given these warnings.
            return Ok(MissingData::default());
        } else if totals.entries == 0 {
            return Err(Self::nothing_to_pack());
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

/// Refuses a pipe or a device. Storing only its name would look like a copy of its data.
fn refuse_streams(inputs: &[Input]) -> Result<()> {
    for input in inputs.iter().filter(|input| input.role == InputRole::Named) {
        // Among several inputs, a link to a device is likely to be just one of the files that `*` gave.
        let is_descriptor = is_descriptor_path(&input.given);
        let kind = match input.kind {
            FileKind::Symlink if inputs.len() == 1 || is_descriptor => {
                stat(&input.given).map_or(FileKind::Symlink, |end| end.kind)
            }
            kind => kind,
        };
        let what = match kind {
            FileKind::Fifo => "a pipe",
            FileKind::CharDevice(_) | FileKind::BlockDevice(_) => "a device",
            _ if is_descriptor && kind != FileKind::Directory => "an open file descriptor",
            _ => continue,
        };
        let message = format!(
            "{} is {what}, whose data can only be packed alone, as a stream",
            show(&input.given)
        );
        let advice = PackAdvice::PackAsStream(input.given.clone());
        return Err(Error::usage(message).with_path(&input.given).with_advice(advice));
    }
    Ok(())
}

/// Whether `path` stands for a file that this process has open, as `/dev/stdin` and a shell's
/// `<(command)` do. Its data is best packed with [`pack_stream`](crate::ops::pack::pack_stream).
pub fn is_descriptor_path(path: &Path) -> bool {
    let is_numbered = path
        .parent()
        .is_some_and(|folder| ["/dev/fd", "/proc/self/fd"].map(Path::new).contains(&folder));
    is_numbered || path == Path::new("/dev/stdin")
}

/// Warns about inputs that are packed as links, or that restore under more than their base name.
pub(super) fn warn_about_names(inputs: &[Input], control: &Control) {
    for input in inputs.iter().filter(|input| input.role == InputRole::Named) {
        let given = show(&input.given);
        if input.kind == FileKind::Symlink {
            let message = format!("{given} is a symbolic link, and only the link is packed");
            let notice = Notice::new(NoticeKind::Skipped, message).with_path(&input.given);
            control.warn(
                link_target(&input.given)
                    .into_iter()
                    .map(PackAdvice::NameLinkTarget)
                    .fold(notice, Notice::with_advice),
            );
        }
        if !input.set_path.parent().is_empty() {
            let path = escape(&input.set_path);
            let message =
                format!("{given} has the same name as another input, so it will restore as {path}");
            control.warn(Notice::new(NoticeKind::Other, message).with_path(&input.given));
        }
    }
}

/// What to name so that the data behind `link` is packed.
fn link_target(link: &Path) -> Option<PathBuf> {
    if link.is_dir() { Some(link.join("")) } else { canonicalize(link).ok() }
}

/// What each input has given so far. Single files in a list are not followed: emptying one is an
/// ordinary change.
#[derive(Default)]
pub(super) struct InputYields<'a>(Vec<InputYield<'a>>);

struct InputYield<'a> {
    input: &'a Input,
    has_files: bool,
    has_data: bool,
}

impl<'a> InputYields<'a> {
    /// `len` is the size on disk, which a further name of a file has too.
    pub fn count(&mut self, input: &'a Input, entry: &Entry, len: u64) {
        if input.role == InputRole::Parent
            || (input.role == InputRole::Listed && input.kind == FileKind::File)
        {
            return;
        }
        if self.0.last().is_none_or(|last| !std::ptr::eq(last.input, input)) {
            self.0.push(InputYield { input, has_files: false, has_data: false });
        }
        let size = match &entry.kind {
            EntryKind::File(content) => content.size,
            EntryKind::HardLink(_) => len,
            _ => return,
        };
        if let Some(last) = self.0.last_mut() {
            last.has_files = true;
            last.has_data |= size > 0;
        }
    }

    /// Warns about each named folder without a file, and returns how many there are.
    pub fn warn_about_empty_folders(&self, control: &Control) -> usize {
        let is_empty = |found: &&InputYield<'_>| {
            !found.has_files
                && found.input.role == InputRole::Named
                && found.input.kind == FileKind::Directory
        };
        let empty: Vec<&Path> =
            self.0.iter().filter(is_empty).map(|found| &*found.input.given).collect();
        for folder in &empty {
            let message = format!(
                "no file was packed from {}; if it is on another drive, check that it is mounted",
                show(folder)
            );
            control.warn(Notice::new(NoticeKind::Other, message).with_path(folder));
        }
        empty.len()
    }

    pub fn add_missing_data(&self, missing: &mut MissingData) {
        for InputYield { input, .. } in self.0.iter().filter(|found| !found.has_data) {
            let state = if input.kind == FileKind::Symlink {
                "is now a symbolic link"
            } else {
                "holds no data"
            };
            missing.add(input.set_path.clone(), format!("{} {state}", show(&input.given)));
        }
    }
}
