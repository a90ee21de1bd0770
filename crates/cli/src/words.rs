//! Wording and JSON that several commands share.

use std::ffi::OsStr;

use bytesize::ByteSize;
use serde_json::{Value, json};
use tercet_archive::{Codec, Contents, Description, Secrecy, escape};

pub fn shown(name: impl AsRef<OsStr>) -> String {
    escape(name.as_ref().as_encoded_bytes())
}

pub fn size(bytes: u64) -> String {
    ByteSize(bytes).display().iec().to_string()
}

/// "1 piece", "2 pieces".
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// "3 files and 2 other items, 1.2 MiB".
pub fn contents(contents: Contents) -> String {
    let others = contents.entries.saturating_sub(contents.files);
    let others =
        if others > 0 { format!(" and {}", count(others, "other item")) } else { String::new() };
    format!("{}{others}, {}", count(contents.files, "file"), size(contents.bytes))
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

pub fn survives(set: &Description) -> String {
    match set.total - set.need {
        0 => "losing any one piece loses everything".to_owned(),
        spare => format!(
            "the loss of any {}; any {} of the {} restore everything",
            count(spare, "piece"),
            set.need,
            set.total
        ),
    }
}

pub fn readable_by(set: &Description) -> String {
    let pieces = match set.need {
        1 => "any one piece".to_owned(),
        need if need == set.total => format!("all {need} pieces"),
        need => format!("any {need} pieces"),
    };
    match set.secrecy {
        Secrecy::Unsealed => {
            "anyone: it is not sealed, the split hides nothing, and one piece can give the content away".into()
        }
        Secrecy::Passphrase => format!("only someone with {pieces} and the passphrase"),
        _ if set.need == 1 => format!("anyone with {pieces}"),
        _ => format!("anyone with {pieces}; fewer show no content and no file name"),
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
