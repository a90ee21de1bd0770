//! `tercet verify`.

use tercet_archive::Health;

use crate::commands::verify::against;
use crate::commands::verify::args::VerifyArgs;
use crate::commands::verify::json::to_json;
use crate::commands::verify::text::{Scope, to_text};
use crate::media::reading::verify_media;
use crate::outcome::{Outcome, Status};
use crate::terminal::Terminal;
use crate::{json, open};

pub fn run(args: &VerifyArgs, terminal: &Terminal) -> Outcome {
    if !args.against.paths.is_empty() {
        return against::run(args, terminal);
    }
    let scope = if args.partial { Scope::Partial } else { Scope::WholeSet };
    let report = if args.partial {
        let mut selection = args.source.selection();
        selection.sources_only = true;
        open::open_selected(&args.source, &selection, &terminal.control)?.verify_partial()?
    } else {
        verify_media(&args.source, &args.media, terminal, |set| {
            open::unlock_as_given(set, &args.source.secret)?;
            Ok(set.verify()?)
        })?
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
