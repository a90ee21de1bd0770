//! `tercet verify`.

use tercet_archive::Health;

use crate::commands::verify::against;
use crate::commands::verify::args::VerifyArgs;
use crate::commands::verify::json::to_json;
use crate::commands::verify::text::{Scope, to_text};
use crate::media::reading::check_options;
use crate::outcome::{Outcome, Status};
use crate::terminal::Terminal;
use crate::{json, open};

pub fn run(args: &VerifyArgs, terminal: &Terminal) -> Outcome {
    if !args.against.paths.is_empty() {
        return against::run(args, terminal);
    }
    let scope = if args.partial { Scope::Partial } else { Scope::WholeSet };
    let mut selection = args.source.selection();
    selection.sources_only = args.partial;
    let open = || open::open_selected(&args.source, &selection, &terminal.control);
    let report = match (args.media.changer(terminal)?, scope) {
        (Some(changer), _) => {
            let options = check_options(&args.source, &args.media, terminal)?;
            tercet_archive::verify_one_by_one(&options, &selection, &*changer, &terminal.control)?
        }
        (None, Scope::Partial) => open()?.verify_partial()?,
        (None, Scope::WholeSet) => open()?.verify()?,
    };
    if args.json {
        terminal.report(&json::pretty(&to_json(&report, scope)));
    } else if !terminal.quiet || report.health != Health::Sound || report.left_out_count > 0 {
        terminal.report(&to_text(&report, scope, &terminal.elapsed()));
    }
    Ok(match (report.health, scope) {
        (Health::Sound, _) => Status::Done,
        (Health::Damaged, Scope::WholeSet) => Status::NeedsAttention,
        _ => Status::Failed,
    })
}
