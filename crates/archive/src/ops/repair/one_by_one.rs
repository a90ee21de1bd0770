//! Repairs a set one medium at a time: reads every medium into the scratch folder, and then asks for
//! each one that must be written.
//!
//! The copies reach K pieces, because rebuilding needs K while the drive holds the medium to write.

use std::collections::BTreeSet;

use tercet_text::show;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::selection::Selection;
use crate::health::report::{PieceState, Scope};
use crate::health::verdict::examine;
use crate::media::drive::{Drive, Insertion, MediaChanger, MediumContents, MediumUse};
use crate::media::reader::{MediaOptions, MediaReader, Repeats};
use crate::media::scratch::Retention;
use crate::ops::repair::carry_out::{Rename, plan_renames, rename_unfinished};
use crate::ops::repair::plan::{MediaAccess, RepairPlan, RepairPlanner};
use crate::ops::repair::{RepairOptions, RepairReport};
use crate::publish::side_files::SideFiles;
use crate::publish::update::{Goal, PlaceUpdate, WrittenFile};
use crate::records::set::Set;
use crate::runtime::control::{Control, parse_address};
use crate::volume::marks::VolumeKey;
use crate::volume::recovery::check_percent;

/// Repairs a set whose media take turns at one place. It asks for media until it has seen every
/// volume, or there are no more. It then asks again for each damaged medium, or a replacement, and
/// for a new medium for each piece or volume that it has not seen.
///
/// `options.places` may give one other place at which the new media appear.
///
/// # Errors
///
/// The media do not restore the set, the scratch folder or `changer` fails, or a medium that must be
/// written is not given. [`Error::partial_report`] then says what was written.
pub fn repair_one_by_one(
    media: &MediaOptions,
    selection: &Selection,
    options: &RepairOptions,
    changer: &dyn MediaChanger,
    control: &Control,
) -> Result<RepairReport> {
    check_options(media, options)?;
    let mut reader = MediaReader::start(media, selection, Retention::ThisRun, changer, control)?;
    let mut kit = Vec::new();
    while !reader.seen.is_complete() {
        reader.report(&format!("Not yet read: {}.", reader.seen.lacking().join("; ")));
        let Some(medium) = reader.next_medium(Repeats::Reject)? else { break };
        options.named_pieces(&medium.inventory.layout)?;
        if kit.is_empty() {
            kit = SideFiles::kit_of(&medium.inventory, control);
        }
        reader.keep(medium)?;
    }
    reader.drive.eject()?;
    let set = reader.open_enough()?;
    let before = examine(&set, None, Scope::WholeSet)?;
    if before.margin.is_none() {
        let needed = reader.seen.describe_needed();
        let message = format!(
            "the media that were read do not restore the set, so nothing was changed. Still needed: {needed}"
        );
        return Err(Error::new(ErrorKind::DataLost, message));
    }

    let mut planner = RepairPlanner::new(&set, &before, options, MediaAccess::TakingTurns(media))?;
    planner.kit = Some(kit);
    let (plan, mut report) = (planner.plan()?, RepairReport::new(&before));
    reader.name_originals(&mut report.before, None);
    let outcome = plan.places.iter().try_for_each(|(goal, update)| {
        let renames = plan_renames(&plan, goal, update)?;
        if !update.is_required && update.problems.is_empty() && renames.is_empty() {
            return Ok(());
        }
        let job = MediumRepair::new(&plan, goal)?;
        let new_place = options.places.first().filter(|_| goal.found.is_none());
        reader.drive.move_to(new_place.unwrap_or(&media.place));
        if options.dry_run {
            job.describe(update, &renames, &mut report)
        } else {
            job.ask(&mut reader.drive, &mut report)
        }
    });
    let mut problems = Vec::from_iter(outcome.err());
    problems.extend(plan.problems.iter().map(|(_, error)| error.clone()));
    let is_fine = |piece: usize| {
        planner.is_in_scope(piece) || before.pieces[piece].state == PieceState::Sound
    };
    report.is_intact = problems.is_empty() && set.inventory.layout.pieces().all(is_fine);
    set.inventory.search.close_files();
    problems.extend(reader.finish().err());
    report.unless(problems.into_iter().reduce(Error::and))
}

fn check_options(media: &MediaOptions, options: &RepairOptions) -> Result<()> {
    check_percent(options.recovery)?;
    let mistake = if !media.other_sources.is_empty() {
        "has only one source"
    } else if options.places.len() > 1 {
        "has at most one place for new media"
    } else if options.partial {
        "cannot be partial"
    } else if options.volume_size.is_some() {
        "cannot change the volume size"
    } else {
        return options.places.iter().try_for_each(|place| parse_address(place).map(drop));
    };
    Err(Error::usage(format!("a repair of one medium at a time {mistake}")))
}

/// One medium to write. It was planned on its copy, and is planned again once it is inserted, as
/// it may have been replaced.
struct MediumRepair<'a> {
    plan: &'a RepairPlan<'a>,
    goal: &'a Goal<'a>,
    volumes: BTreeSet<VolumeKey>,
    contents: MediumContents,
}

impl<'a> MediumRepair<'a> {
    fn new(plan: &'a RepairPlan<'a>, goal: &'a Goal<'a>) -> Result<Self> {
        let held =
            goal.found.iter().flat_map(|(found, at)| found.volumes_in(*at)).map(|it| it.key());
        let mut volumes: BTreeSet<VolumeKey> = held.chain(goal.wanted.iter().copied()).collect();
        let (piece, number) =
            *volumes.first().ok_or_else(|| Error::internal("a medium is to hold nothing"))?;
        let is_whole = volumes.len() >= plan.lens[piece].len();
        volumes.retain(|key| {
            goal.wanted.contains(key) || goal.judged.iter().any(|it| it.0.key() == *key)
        });
        let contents = MediumContents::of(
            &plan.updater.set.inventory.layout,
            piece,
            (!is_whole).then_some(number),
        );
        Ok(Self { plan, goal, volumes, contents })
    }

    fn describe(
        &self,
        update: &PlaceUpdate<'_>,
        renames: &[Rename],
        report: &mut RepairReport,
    ) -> Result<()> {
        let on_medium = |name| format!("{} on the medium {}", show(name), self.contents.label);
        report.renamed.extend(renames.iter().map(|it| on_medium(&it.final_name)));
        for file in &update.files {
            report.add(file.role, WrittenFile { path: on_medium(&file.name), ..file.report() });
        }
        update.problems.first().map_or(Ok(()), |(_, error)| Err(error.clone()))
    }

    /// Asks until a medium has taken the job. One that is wrong, full or failing is rejected.
    fn ask(&self, drive: &mut Drive<'_>, report: &mut RepairReport) -> Result<()> {
        let purpose = if self.goal.found.is_some() { MediumUse::Repair } else { MediumUse::Write };
        while drive.insert(purpose, Some(&self.contents))? == Insertion::Inserted {
            match drive.check_mounted().and_then(|()| self.write(drive, report)) {
                Ok(()) => {
                    drive.accept(Some(&self.contents));
                    return drive.eject();
                }
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::Io | ErrorKind::Exists | ErrorKind::NotFound
                    ) =>
                {
                    drive.reject(error)?
                }
                Err(error) => return Err(error),
            }
        }
        let message = format!("the medium {} was not written", self.contents.label);
        Err(Error::new(ErrorKind::Incomplete, message))
    }

    fn write(&self, drive: &Drive<'_>, report: &mut RepairReport) -> Result<()> {
        let (plan, Set { inventory, control, .. }) = (self.plan, self.plan.updater.set);
        let address = parse_address(drive.place())?;
        let here = Set::in_place(&address, &inventory.layout, control)?;
        let had = self.goal.found.and_then(|(found, at)| found.pieces_in_place.get(&at));
        let belongs = |piece| {
            self.volumes.iter().any(|key| key.0 == piece)
                || had.is_some_and(|it| it.contains(&piece))
        };
        if let Some(other) =
            here.iter().flat_map(|set| set.inventory.volumes()).find(|it| !belongs(it.piece))
        {
            let message = format!("it holds {}, which is another piece", other.file.shown());
            return Err(Error::new(ErrorKind::Exists, message));
        }
        let mut goal = Goal::to_hold(self.volumes.clone(), here.as_ref())?;
        // Only the comparison with the other pieces shows a volume that was altered on purpose.
        for (volume, now) in &mut goal.judged {
            let before = self.goal.judged.iter().find(|(copy, _)| copy.key() == volume.key());
            now.problem = now.problem.take().or(before.and_then(|(_, it)| it.problem.clone()));
        }
        let update = plan.for_place(&address, &goal)?;
        if let Some((_, error)) = update.problems.first() {
            return Err(error.clone());
        }
        let renames = plan_renames(plan, &goal, &update)?;
        let (work, staging) =
            ([(&update, plan.updater.lock(&update.place)?)], plan.updater.staging());
        plan.rebuild(&work, &staging)?;
        plan.finish(&work[0], &staging)?;
        rename_unfinished(&renames, &work, &staging)?;
        report.renamed.extend(renames.iter().map(Rename::final_path));
        update.files.iter().for_each(|file| report.add(file.role, file.report()));
        Ok(())
    }
}
