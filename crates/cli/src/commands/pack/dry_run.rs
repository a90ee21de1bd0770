//! The dry run of `pack` and `repack`.

use tercet_archive::{PackPlan, PlannedPlace};

use crate::commands::pack::args::OutputArgs;
use crate::commands::pack::json;
use crate::outcome::{Outcome, Status};
use crate::terminal::Terminal;
use crate::words::{self, count, shown, size};

pub fn run(plan: &PackPlan, output: &OutputArgs, terminal: &Terminal) -> Outcome {
    terminal.end_progress();
    for place in plan.places.iter().filter(|place| place.fits == Some(false)) {
        terminal.warn(format_args!(
            "there is not enough free space for {}, unless the data compresses well",
            shown(&place.place)
        ));
    }
    match output.json {
        true => terminal.report(&crate::json::pretty(&json::plan(plan))),
        false => terminal.summarise(&text(plan)),
    }
    Ok(if plan.unreadable == 0 { Status::Done } else { Status::NeedsAttention })
}

fn text(plan: &PackPlan) -> String {
    let contents =
        plan.contents.map(|contents| words::contents_with_folders(contents, plan.folders));
    let mut text = format!(
        "Would pack {}, into the set {}: {}, of which restoring needs {}.\n{}",
        contents.as_deref().unwrap_or("a stream of unknown length"),
        shown(&plan.name),
        count(plan.total, "piece"),
        plan.need,
        words::columns(&plan.places.iter().map(row).collect::<Vec<_>>()),
    );
    for old in &plan.replaced {
        text += &format!("Would replace {}.\n", words::old_set(old));
    }
    text + "This was a dry run: nothing was written.\n"
}

fn row(place: &PlannedPlace) -> Vec<String> {
    let files: Vec<String> = place.files.iter().map(shown).collect();
    let mut row = vec![shown(&place.place), files.join(", ")];
    row.extend(place.max_len.map(|len| format!("needs at most {}", size(len))));
    row.extend(place.available.map(|len| format!("{} free", size(len))));
    row
}
