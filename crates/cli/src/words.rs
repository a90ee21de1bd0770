//! Wording and JSON that several commands share.

use std::time::Duration;

use bytesize::ByteSize;
use serde_json::{Value, json};
use tercet_archive::{Archive, Codec, Contents, Dating, Description, Leftover, Secrecy, SeriesSet};
use tercet_text::{count, join_and, show};

use crate::context::Context;
use crate::shell::ShellCommand;

pub fn size(bytes: u64) -> String {
    ByteSize(bytes).display().iec().to_string()
}

/// "0.4 s", "2 min 5 s", "1 h 20 min".
pub fn duration(time: Duration) -> String {
    match time.as_secs() {
        0..60 => format!("{:.1} s", time.as_secs_f64()),
        seconds @ 60..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}

/// "3 files and 2 folders or links, 1.2 MiB". A set's totals do not count folders by themselves.
pub fn contents(contents: Contents) -> String {
    let others = match contents.entries.saturating_sub(contents.files) {
        0 => String::new(),
        1 => " and 1 folder or link".to_owned(),
        others => format!(" and {others} folders or links"),
    };
    format!("{}{others}, {}", count(contents.files, "file"), size(contents.bytes))
}

/// "3 files and 2 folders, 1.2 MiB".
pub fn contents_with_folders(contents: Contents, folders: u64) -> String {
    let others = contents.entries.saturating_sub(contents.files + folders);
    let (files, size) = (count(contents.files, "file"), size(contents.bytes));
    let links = if others == 1 { "link or special file" } else { "links or special files" };
    match (folders, others) {
        (0, 0) => format!("{files}, {size}"),
        (_, 0) => format!("{files} and {}, {size}", count(folders, "folder")),
        (0, _) => format!("{files} and {others} {links}, {size}"),
        _ => format!("{files}, {} and {others} {links}, {size}", count(folders, "folder")),
    }
}

/// Indented rows, with every column as wide as its widest cell.
pub fn columns(rows: &[Vec<String>]) -> String {
    let width =
        |column: usize| rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells: String =
            row.iter().zip(&widths).map(|(cell, width)| format!("  {cell:width$}")).collect();
        format!("{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}

/// What follows "Redundancy: ". The `copied` pieces were written more than once.
pub fn redundancy(set: &Description, copied: Vec<&str>) -> String {
    match set.total - set.need {
        0 if !copied.is_empty() => format!(
            "one copy of each piece is needed. There are further copies of {}",
            join_and(copied.into_iter().map(String::from))
        ),
        0 => "none. If any one piece is lost, nothing can be restored".to_owned(),
        spare => format!(
            "any {} of the {} pieces can restore everything, so {} can be lost",
            set.need,
            set.total,
            count(spare, "piece"),
        ),
    }
}

/// What follows "Readable by: ".
pub fn readable_by(set: &Description, has_message: bool, has_labels: bool) -> String {
    let pieces = match set.need {
        1 => "any one piece".to_owned(),
        need if need == set.total => format!("all {need} pieces"),
        need => format!("{need} pieces"),
    };
    // The set's name is that of its first input, unless the user chose another.
    let others = ["its size"].into_iter().chain(has_message.then_some("its message"));
    let others = join_and(others.chain(has_labels.then_some("the labels")).map(String::from));
    let and = if has_message || has_labels { "" } else { "and " };
    let visible = format!("only the set's name, '{}', {and}{others}", show(&set.name));
    match set.secrecy {
        Secrecy::Unsealed => {
            "anyone. It is not encrypted, and one piece can reveal its contents".into()
        }
        Secrecy::Passphrase => {
            format!("someone with {pieces} and the passphrase. Others see {visible}")
        }
        _ if set.need == 1 => format!("anyone with {pieces}"),
        _ => format!("anyone with {pieces}. Fewer pieces show {visible}"),
    }
}

pub fn scheme(codec: &Codec) -> String {
    let rounds = count(codec.rounds(), "round");
    format!("{}, width {}, {} flags, {rounds}", codec.scheme(), codec.width(), codec.flag_form())
}

/// The fields that `info` and `verify` start with.
pub fn description_json(set: &Description) -> Value {
    json!({
        "id": set.id,
        "name": set.name.to_string_lossy(),
        "format_version": set.format_version,
        "need": set.need,
        "total": set.total,
        "cut": if set.by_channel { "channels" } else { "equal" },
        "sealed": set.secrecy != Secrecy::Unsealed,
        "passphrase": set.secrecy == Secrecy::Passphrase,
        "scheme": set.codec.scheme().to_string(),
        "width": set.codec.width(),
        "flag_form": set.codec.flag_form().to_string(),
        "rounds": set.codec.rounds(),
    })
}

pub fn old_set(old: &tercet_archive::ReplacedSet) -> String {
    let date = old.date.as_deref().unwrap_or("unknown date");
    let holds = old
        .contents
        .map(|it| format!(", which holds {}, {}", count(it.files, "file"), size(it.bytes)));
    format!("the set of {date}, {}, ID {}{}", size(old.len), old.id, holds.unwrap_or_default())
}

/// "Written: 2026-03-01 12:00 UTC, by tercet 1.2.0."
pub fn written(dating: &Dating) -> String {
    let by = dating.writer().map(|version| format!(", by tercet {}", show(version)));
    format!("Written: {dating}{}.", by.unwrap_or_default())
}

pub fn add_dating(value: &mut Value, dating: &Dating) {
    value["written_at"] = dating.time().into();
    value["written_by"] = dating.writer().into();
}

/// Adds what makes the JSON of a check a line of a fixity log.
pub fn add_check(value: &mut Value, dating: &Dating) {
    add_dating(value, dating);
    value["checked_at"] = format!("{:.0}", jiff::Timestamp::now()).into();
    value["program_version"] = env!("CARGO_PKG_VERSION").into();
}

/// Lines on the hidden temporary files, if there are any. With `--all` they come once, at the end.
pub fn leftovers(files: &[Leftover], context: &Context) -> Option<String> {
    let first = files.first().filter(|_| context.member().is_none())?;
    let mut places: Vec<_> = files.iter().map(|file| &file.place).collect();
    places.dedup();
    Some(format!(
        "Left by runs that were killed or are still at work: {}, {}, such as \
             {}.\nhint: to delete what killed runs have left, run: {}\n",
        count(files.len(), "hidden temporary file"),
        size(files.iter().map(|file| file.len).sum()),
        show(&first.path),
        ShellCommand::new("remove").paths(places).args(["--leftovers"]),
    ))
}

pub fn leftovers_json(files: &[Leftover]) -> Value {
    files.iter().map(|file| json!({"path": file.path, "size": file.len})).collect()
}

/// "set 3, of 2026-03-01 12:00 UTC".
pub fn series_set(set: &SeriesSet) -> String {
    let time = set.written.as_deref().and_then(|time| time.get(..16));
    format!(
        "set {}{}",
        set.number,
        time.map(|it| format!(", of {} UTC", it.replace('T', " "))).unwrap_or_default()
    )
}

pub fn series_set_json(set: &SeriesSet) -> Value {
    json!({
        "number": set.number,
        "name": set.name.to_string_lossy(),
        "written": set.written,
        "whereabouts": set.whereabouts,
        "at_hand": set.is_at_hand,
        "lost": set.is_lost,
    })
}

/// A series has the fields of its newest set at hand, under its own name.
pub fn archive_json(archive: &Archive) -> Value {
    let mut value = archive.description().map_or_else(|| json!({}), |set| description_json(&set));
    if let Archive::Series(series) = archive {
        value["name"] = series.name().to_string_lossy().into();
        value["series"] = series.sets().iter().map(series_set_json).collect();
    }
    value
}
