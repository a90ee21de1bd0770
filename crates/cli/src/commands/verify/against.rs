//! `tercet verify --against`.

use serde_json::{Value, json};
use tercet_archive::{
    Archive, CompareOptions, CompareReport, Difference, DifferenceKind, Found, Health, View, Wanted,
};
use tercet_text::{count, show};

use crate::commands::verify::VerifyArgs;
use crate::commands::verify::report::{Scope, to_json, to_text};
use crate::context::Context;
use crate::json::set_path;
use crate::media::{restore_from_media, verify_media};
use crate::open;
use crate::outcome::{Failure, Outcome, Status};

pub fn compare(args: &VerifyArgs, context: &Context) -> Outcome {
    let choice = &args.against.choice;
    choice.check_one_reader(args.source.secret.passphrase_file.iter())?;
    let paths = choice.paths(&args.against.paths)?;
    let mut options = CompareOptions::default();
    options.exclude = choice.exclusions(context)?;
    options.exclude_caches = choice.exclude_caches;
    options.one_file_system = choice.one_file_system;
    options.inputs_are_listed = !choice.files_from.is_empty();
    let (view, source) = (args.view.at.unwrap_or(View::Last), &args.source);
    let (mut compared, mut unread_sets) = (None, 0);
    let mut compare = |archive: &Archive| {
        if let Archive::Series(series) = archive {
            unread_sets =
                series.sets().iter().filter(|set| !set.is_at_hand && !set.is_lost).count();
        }
        compared = Some(archive.compare(&paths, &options)?);
        Ok(Status::Done)
    };
    if !args.media.one_by_one {
        compare(&open::open_archive(source, view, context)?)?;
    } else if source.sources.iter().any(|source| Found::is_index(source.as_ref())) {
        let wanted = Wanted::Files { view, only: &[], exclude: &[] };
        restore_from_media(
            source,
            &args.media,
            wanted,
            &std::env::temp_dir().join("verify"),
            context,
            compare,
        )?;
    } else {
        let verdict_on_set = verify_media(source, &args.media, context, |set| {
            open::unlock(set, &source.secret, context)?;
            Ok(compared.insert(set.compare(&paths, &options)?).verify.clone())
        })?;
        compared.iter_mut().for_each(|report| report.verify = verdict_on_set.clone());
    }
    let report = compared.ok_or_else(|| Failure::Failed("nothing was compared".into()))?;
    if unread_sets > 0 {
        context.warn(format_args!(
            "the sources lack {} of the series, so only the others were checked",
            count(unread_sets, "set")
        ));
    }

    let status = if report.lacks_contents() {
        Status::Failed
    } else if report.differences.is_empty()
        && report.verify.health == Health::Sound
        && unread_sets == 0
    {
        Status::Done
    } else {
        Status::NeedsAttention
    };
    if args.json {
        let mut value = to_json(&report.verify, Scope::WholeSet);
        value["against"] = comparison_json(&report);
        context.report_json(&value);
    } else if !context.quiet || status != Status::Done {
        let set_text = to_text(&report.verify, Scope::WholeSet, context);
        let lines: String = report.differences.iter().map(difference_line).collect();
        let mut text = format!("{set_text}\n{lines}{}\n", verdict(&report));
        if !options.exclude.is_empty() || options.exclude_caches || options.one_file_system {
            text += "This says nothing about what you excluded.\n";
        }
        context.report(&text);
    }
    Ok(status)
}

fn verdict(report: &CompareReport) -> String {
    const KEEP: &str = "Do not delete the originals.";
    let is_of_contents = |found: &&Difference| found.kinds.iter().any(|kind| kind.is_of_contents());
    let missing = report.differences.iter().filter(is_of_contents).count();
    let is_excluded = |found: &Difference| found.kinds == [DifferenceKind::NotCompared];
    let finding = if report.differences.iter().any(is_excluded) {
        format!("The exclusions leave out all files of a path that you named. {KEEP}")
    } else if report.compared == 0 && report.verify.margin.is_some() {
        format!("No path is in both. Give the same paths, or the same list, that pack got. {KEEP}")
    } else if missing > 0 {
        format!("The set lacks the contents of {}. {KEEP}", count(missing, "item"))
    } else if report.lacks_contents() {
        format!("The set cannot be restored in full. {KEEP}")
    } else if report.verify.health != Health::Sound {
        "All contents on disk are in the set, but not all its files were found intact.".into()
    } else if !report.differences.is_empty() {
        "All contents on disk are in the set. Only what is listed above differs.".into()
    } else {
        "Everything on disk is in the set, unchanged.".into()
    };
    format!("Compared {}. {finding}", count(report.compared, "item"))
}

fn difference_line(Difference { path, disk_path, kinds, .. }: &Difference) -> String {
    let mut words: Vec<&str> = kinds.iter().map(|kind| names(*kind).text).collect();
    let is_comparison = !matches!(
        kinds[0],
        DifferenceKind::OnlyOnDisk
            | DifferenceKind::OnlyInSet
            | DifferenceKind::NotRestorable
            | DifferenceKind::Unreadable
            | DifferenceKind::Socket
            | DifferenceKind::NotCompared
    );
    let what = if is_comparison {
        let last = words.pop().unwrap_or_default();
        let others = if words.is_empty() { String::new() } else { words.join(", ") + " and " };
        format!("differs in {others}{last}")
    } else {
        words[0].to_owned()
    };
    format!("{}: {what}\n", show(disk_path.as_ref().unwrap_or(path)))
}

struct Names {
    json: &'static str,
    text: &'static str,
}

fn names(kind: DifferenceKind) -> Names {
    let (json, text) = match kind {
        DifferenceKind::OnlyOnDisk => ("only_on_disk", "only on disk"),
        DifferenceKind::OnlyInSet => ("only_in_set", "only in the set"),
        DifferenceKind::NotRestorable => ("not_restorable", "cannot be restored from the set"),
        DifferenceKind::Unreadable => ("unreadable", "cannot be read on disk"),
        DifferenceKind::Contents => ("contents", "contents"),
        DifferenceKind::Type => ("type", "type"),
        DifferenceKind::LinkTarget => ("link_target", "link target"),
        DifferenceKind::HardLink => ("hard_link", "hard links"),
        DifferenceKind::Mode => ("mode", "mode"),
        DifferenceKind::Owner => ("owner", "owner"),
        DifferenceKind::Modified => ("modified", "modification time"),
        DifferenceKind::Attributes => ("attributes", "extended attributes"),
        DifferenceKind::Socket => ("socket", "is a socket, which no set holds"),
        DifferenceKind::NotCompared => ("not_compared", "not compared, because of the exclusions"),
        _ => ("other", "another way"),
    };
    Names { json, text }
}

fn comparison_json(report: &CompareReport) -> Value {
    let difference = |found: &Difference| {
        let kinds: Vec<&str> = found.kinds.iter().map(|kind| names(*kind).json).collect();
        let mut value = json!({"path": null, "disk_path": null, "kinds": kinds});
        set_path(&mut value, "path", &found.path);
        if let Some(disk_path) = &found.disk_path {
            set_path(&mut value, "disk_path", disk_path);
        }
        value
    };
    let status = if report.lacks_contents() {
        "contents_differ"
    } else if report.differences.is_empty() {
        "same"
    } else {
        "contents_kept"
    };
    json!({
        "status": status,
        "compared": report.compared,
        "differences": report.differences.iter().map(difference).collect::<Value>(),
    })
}
