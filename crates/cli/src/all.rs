//! Runs a command on every set of a series, or with `--all` on every set at the sources, oldest
//! first, and ends with a table.

use std::cell::RefCell;
use std::collections::HashSet;
use std::ffi::OsStr;
use std::sync::atomic::Ordering;

use clap::Args;
use serde_json::json;
use tercet_archive::{
    Archive, ErrorKind, Found, FoundSeries, Leftover, Member, Survey, SurveyedSet, Unlock,
};
use tercet_text::{count, join_and, show};

use crate::args::SourceArgs;
use crate::context::Context;
use crate::json::compact;
use crate::outcome::{Failure, Outcome, Status};
use crate::words;

#[derive(Args)]
pub struct AllArgs {
    /// Do this for every set at the sources, oldest first. --name then takes a pattern, such as 'db-*'
    #[arg(long = "all")]
    pub is_given: bool,
}

/// How a command differs when it runs on many sets.
pub struct Sweep<'a> {
    pub source: &'a SourceArgs,
    pub json: bool,
    /// Whether manifests are not followed.
    pub partial: bool,
    pub one_by_one: bool,
    /// Whether the table goes to standard error, as standard output has what a program reads.
    pub has_data_output: bool,
    /// Whether a source that cannot be searched needs attention, as it may hold further sets.
    pub needs_every_source: bool,
    /// The columns after name, date and ID, if the table is what the command is for.
    pub overview: Option<&'a [&'a str]>,
    /// Whether the command fails for a set of a series that the sources lack.
    pub needs_every_set: bool,
}

impl<'a> Sweep<'a> {
    pub fn new(source: &'a SourceArgs, json: bool) -> Self {
        Self {
            source,
            json,
            partial: false,
            one_by_one: false,
            has_data_output: false,
            needs_every_source: false,
            overview: None,
            needs_every_set: false,
        }
    }

    pub fn survey(&self, context: &Context) -> Result<Survey, Failure> {
        if self.one_by_one {
            return Err(Failure::usage(format!(
                "--one-by-one reads the media of one set, so it cannot go with --all\n\
                 hint: for one set, which --name chooses if there are several, run: {}",
                context.run.without_all()
            )));
        }
        let mut selection = self.source.selection(context);
        selection.sources_only = self.partial;
        Ok(Survey::of(&self.source.sources, &selection, &context.control)?)
    }

    pub fn run(&self, context: &Context, command: impl FnMut(&Context) -> Outcome) -> Outcome {
        self.run_on(&self.survey(context)?, context, command)
    }

    /// Runs `command` on every set if `all` is given, on every set of the series if the sources mean
    /// one, and otherwise once.
    pub fn run_as_meant(
        &self,
        all: &AllArgs,
        context: &Context,
        mut command: impl FnMut(&Context) -> Outcome,
    ) -> Outcome {
        if all.is_given {
            return self.run(context, command);
        }
        match self.series(context)? {
            Some(series) => self.run_on_series(&series, false, context, command),
            None => command(context),
        }
    }

    /// Media that take turns are those of one set.
    pub fn series(&self, context: &Context) -> Result<Option<Box<FoundSeries>>, Failure> {
        if self.one_by_one {
            return Ok(None);
        }
        let mut selection = self.source.as_typed();
        selection.sources_only = self.partial;
        Ok(match Found::at(&self.source.sources, &selection, &context.control)? {
            Found::Series(series) => Some(series),
            Found::Set(selection) => {
                context.resume(selection);
                None
            }
        })
    }

    pub fn run_on_series(
        &self,
        series: &FoundSeries,
        newest_first: bool,
        context: &Context,
        command: impl FnMut(&Context) -> Outcome,
    ) -> Outcome {
        let (mut members, foreign) = series.members();
        members.retain(|it| {
            matches!(it, Member::AtHand(_)) || self.needs_every_set || self.overview.is_some()
        });
        if newest_first {
            members.reverse();
        }
        if members.is_empty() {
            return Err(Failure::Failed(format!(
                "the sources hold no set of the series {}",
                show(series.name())
            )));
        }
        self.run_on_members(
            &members,
            &series.leftovers,
            series.failed_sources + foreign,
            context,
            command,
        )
    }

    pub fn run_on(
        &self,
        survey: &Survey,
        context: &Context,
        command: impl FnMut(&Context) -> Outcome,
    ) -> Outcome {
        let members =
            Vec::from_iter(survey.sets.iter().map(|set| Member::AtHand(Box::new(set.clone()))));
        self.run_on_members(&members, &survey.leftovers, survey.failed_sources, context, command)
    }

    /// Returns its row of the table, and its status.
    fn report_absent(&self, name: &OsStr, context: &Context) -> (Vec<String>, Status) {
        const ABSENT: &str = "not in the sources";
        if self.json {
            let status = if self.needs_every_set { "failed" } else { "absent" };
            let name = name.to_string_lossy();
            let value = json!({"id": null, "name": name, "status": status, "error": ABSENT});
            context.report(&(compact(&value) + "\n"));
        }
        (
            vec![show(name), String::new(), String::new(), ABSENT.into()],
            if self.needs_every_set { Status::Failed } else { Status::Done },
        )
    }

    /// `command` gets a context that has one set. The status is the worst. `doubts` counts what was passed over with a warning.
    fn run_on_members(
        &self,
        members: &[Member],
        leftovers: &[Leftover],
        doubts: usize,
        context: &Context,
        mut command: impl FnMut(&Context) -> Outcome,
    ) -> Outcome {
        let titles = ["name", "written", "ID"].iter().chain(self.overview.unwrap_or(&["result"]));
        let (mut rows, mut statuses) =
            (vec![titles.map(ToString::to_string).collect()], Vec::new());
        for set in members {
            let set = match set {
                Member::AtHand(set) => set,
                Member::Absent(name) => {
                    let (row, status) = self.report_absent(name, context);
                    rows.push(row);
                    statuses.push(status);
                    continue;
                }
            };
            let member = context.for_set(set);
            let outcome = command(&member);
            let (is_reported, mut cells) = member.leave_set();
            let status = match outcome {
                Ok(status) => status,
                Err(Failure::ClosedPipe) => return outcome,
                Err(_) if context.control.cancel.load(Ordering::Relaxed) => return outcome,
                Err(Failure::Interrupted) => return outcome,
                Err(failure) => {
                    let reason = failure.message();
                    if self.json && !is_reported {
                        let mut value = identity_json(set);
                        (value["status"], value["error"]) =
                            ("failed".into(), reason.clone().into());
                        member.report_json(&value);
                    }
                    cells = vec![short_reason(&failure).into()];
                    failure.print(&member.run, &format!("{}: ", show(&set.name)));
                    Status::Failed
                }
            };
            if cells.is_empty() {
                cells.push(status.word().into());
            }
            rows.push(identity_cells(set).into_iter().chain(cells).collect());
            statuses.push(status);
        }
        if self.needs_every_set && members.iter().any(|it| matches!(it, Member::Absent(_))) {
            context.warn(
                "the series has sets that are not in the sources\nhint: add their places, \
             or choose the sets at hand with --all. If one is lost for good, add --lost \
             N stores its files again",
            );
        }
        let has = |status| statuses.iter().filter(|it| **it == status).count();
        let (failed, flawed) = (has(Status::Failed), has(Status::NeedsAttention));
        let sets = count(statuses.len(), "set");
        let totals = match (self.overview, failed) {
            (Some(_), 0) => format!("{sets}."),
            (Some(_), _) => format!("{sets}, of which {failed} cannot be read."),
            (None, _) => format!(
                "{sets}: {} done, {flawed} need attention, {failed} failed.",
                has(Status::Done)
            ),
        };
        let leftovers = words::leftovers(leftovers, context).filter(|_| !self.has_data_output);
        let text = format!("{}{totals}\n{}", words::columns(&rows), leftovers.unwrap_or_default());
        match self.has_data_output {
            _ if self.json
                || (context.quiet && failed + flawed == 0 && self.overview.is_none()) => {}
            true => context.remark(text.trim_end()),
            false => context.report(&text),
        }
        Ok(match (failed, flawed) {
            (1.., _) => Status::Failed,
            (_, 1..) => Status::NeedsAttention,
            _ if self.needs_every_source && doubts > 0 => Status::NeedsAttention,
            _ => Status::Done,
        })
    }
}

fn short_reason(failure: &Failure) -> &'static str {
    let Failure::Library(error) = failure else { return "failed" };
    match error.kind() {
        ErrorKind::TooFewPieces => "failed: too few pieces",
        ErrorKind::DataLost => "failed: data cannot be read",
        ErrorKind::Passphrase => "failed: needs its passphrase",
        ErrorKind::NewerFormat => "failed: needs a later release",
        ErrorKind::Incomplete => "failed: not complete",
        _ => "failed",
    }
}

/// Name, date and ID, for a table.
pub fn identity_cells(set: &SurveyedSet) -> [String; 3] {
    [
        show(&set.name),
        set.dating.to_string(),
        format!("{:.16}", set.id.as_deref().unwrap_or("unknown")),
    ]
}

pub fn identity_json(set: &SurveyedSet) -> serde_json::Value {
    let mut value = json!({"id": set.id, "name": set.name.to_string_lossy()});
    words::add_dating(&mut value, &set.dating);
    value
}

/// The patterns of `--only`. With many sets, each needs to match in only one.
pub struct Patterns<'a> {
    all: &'a [String],
    matched: RefCell<HashSet<String>>,
}

impl<'a> Patterns<'a> {
    pub fn new(all: &'a [String]) -> Self {
        Self { all, matched: RefCell::default() }
    }

    /// Those to use on `set`, or `None` if it has nothing that they select.
    pub fn for_set(
        &self,
        set: &Archive,
        context: &Context,
    ) -> Result<Option<Vec<String>>, Failure> {
        if self.all.is_empty() || context.member().is_none() {
            return Ok(Some(self.all.to_vec()));
        }
        let matching = set.matching_patterns(self.all)?;
        self.matched.borrow_mut().extend(matching.iter().cloned());
        if matching.is_empty() {
            context.set_result(["no match"]);
        }
        Ok(Some(matching).filter(|it| !it.is_empty()))
    }

    /// Call this after the last set.
    pub fn require_matches(&self) -> Result<(), Failure> {
        let matched = self.matched.borrow();
        let idle = self.all.iter().filter(|pattern| !matched.contains(*pattern));
        match join_and(idle.map(|pattern| format!("'{}'", show(pattern)))) {
            idle if idle.is_empty() => Ok(()),
            idle => {
                Err(Failure::Failed(format!("nothing in the sets that were read matches {idle}")))
            }
        }
    }
}
