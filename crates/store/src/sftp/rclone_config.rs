//! What the service behind an rclone remote can take, going by rclone's configuration.

use std::collections::HashMap;
use std::process::{Command, Stdio};

use super::command::ServerCommand;
use crate::environment::Environment;
use crate::place::Medium;

const MIB: u64 = 1 << 20;
/// The kinds of remote that rename by copying and deleting.
const OBJECT_STORES: [&str; 8] = [
    "azureblob",
    "b2",
    "google cloud storage",
    "internetarchive",
    "oracleobjectstorage",
    "qingstor",
    "s3",
    "swift",
];
/// Ends a loop of remotes that wrap each other.
const MAX_DEPTH: usize = 8;

type Sections = HashMap<String, HashMap<String, String>>;

/// If rclone cannot show its configuration, nothing is known. Starting the server then says why.
pub fn medium_of(remote: &str, command: &ServerCommand) -> Medium {
    let dump = Command::new(&command.program)
        .args(["config", "dump", "--ask-password=false"])
        .env_clear()
        .envs(command.environment.variables())
        .stdin(Stdio::null())
        .output();
    let sections = dump.ok().and_then(|dump| serde_json::from_slice(&dump.stdout).ok());
    Config { sections: sections.unwrap_or_default(), environment: &command.environment }
        .medium(&format!("{remote}:"))
}

struct Config<'a> {
    sections: Sections,
    environment: &'a Environment,
}

/// One remote, as `NAME:`, `NAME,OPTION=VALUE:` or `:KIND,OPTION=VALUE:` names it.
struct Remote<'a> {
    config: &'a Config<'a>,
    name: &'a str,
    inline_options: HashMap<&'a str, &'a str>,
    kind: String,
}

impl Config<'_> {
    fn medium(&self, path: &str) -> Medium {
        let mut stores = Vec::new();
        self.find_stores(path, MAX_DEPTH, &mut stores);
        // A crypt remote adds to each file, and a recovery file can be longer than its volume.
        let limit = stores.iter().filter_map(Remote::stream_limit).min();
        Medium {
            can_rename: true,
            renames_by_copying: stores.iter().any(|it| OBJECT_STORES.contains(&&*it.kind)),
            max_file_len: limit.map(|limit| limit - limit / 50),
            ..Medium::default()
        }
    }

    /// Follows remotes that wrap others down to those that store the files.
    fn find_stores<'a>(&'a self, path: &'a str, depth: usize, stores: &mut Vec<Remote<'a>>) {
        let Some(remote) = self.remote(path).filter(|_| depth > 0) else { return };
        let wrapped: Vec<&str> = match &*remote.kind {
            "alias" | "cache" | "compress" | "crypt" | "hasher" => {
                remote.option("remote").into_iter().collect()
            }
            "union" => remote.upstreams().collect(),
            "combine" => remote.upstreams().filter_map(|it| Some(it.split_once('=')?.1)).collect(),
            _ => return stores.push(remote),
        };
        wrapped.into_iter().for_each(|path| self.find_stores(path, depth - 1, stores));
    }

    /// `None` for a local path.
    fn remote<'a>(&'a self, path: &'a str) -> Option<Remote<'a>> {
        let mut words = path.strip_prefix(':').unwrap_or(path).split_once(':')?.0.split(',');
        let name = words.next()?;
        let inline_options = words.filter_map(|word| word.split_once('=')).collect();
        let mut remote = Remote { config: self, name, inline_options, kind: String::new() };
        remote.kind = if path.starts_with(':') { name } else { remote.option("type")? }.into();
        Some(remote)
    }
}

impl<'a> Remote<'a> {
    /// From the first of the sources that has it, in rclone's order.
    fn option(&self, option: &str) -> Option<&'a str> {
        let variable = |scope: &str| {
            self.config
                .environment
                .get(&format!("RCLONE_{scope}_{option}").to_uppercase())?
                .to_str()
        };
        let kind = if self.kind == "oracleobjectstorage" { "oos" } else { &self.kind };
        (self.inline_options.get(option).copied())
            .or_else(|| variable(&format!("CONFIG_{}", self.name)))
            .or_else(|| variable(kind))
            .or_else(|| self.config.sections.get(self.name)?.get(option).map(String::as_str))
    }

    fn upstreams(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let words = self.option("upstreams").unwrap_or_default().split(['"', ' ']);
        words.filter(|word| !word.is_empty())
    }

    /// The longest upload of unknown length. For one of known length, rclone picks larger chunks.
    fn stream_limit(&self) -> Option<u64> {
        let size = |option, default| self.option(option).and_then(parse_size).unwrap_or(default);
        let parts = |most: u64| {
            let wanted = self.option("max_upload_parts").and_then(|text| text.parse().ok());
            wanted.unwrap_or(most).clamp(1, most)
        };
        let (default_chunk_len, chunks) = match &*self.kind {
            "azurefiles" => return Some(size("max_stream_size", 10_240 * MIB)),
            "azureblob" => (4 * MIB, 50_000),
            "b2" => (96 * MIB, 10_000),
            "s3" if self.option("provider") == Some("Scaleway") => (5 * MIB, parts(1000)),
            "s3" | "drime" | "oracleobjectstorage" => (5 * MIB, parts(10_000)),
            "shade" => (64 * MIB, parts(10_000)),
            _ => return None,
        };
        Some(size("chunk_size", default_chunk_len).saturating_mul(chunks))
    }
}

/// rclone's units are all powers of 1024, and a bare number is in KiB.
fn parse_size(text: &str) -> Option<u64> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = text[number.len()..].chars().next().unwrap_or('K').to_ascii_uppercase();
    let len = number.parse::<f64>().ok()? * 1024_f64.powi("BKMGTP".find(unit)? as i32);
    (len >= MIB as f64).then_some(len as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    const DUMP: &str = r#"{
        "aws": {"type": "s3"}, "tuned": {"type": "s3", "chunk_size": "16M"},
        "paris": {"type": "s3", "provider": "Scaleway"}, "share": {"type": "azurefiles"},
        "b2": {"type": "b2"}, "drive": {"type": "drive"},
        "secret": {"type": "crypt", "remote": "short:x"}, "short": {"type": "alias", "remote": "aws:b"},
        "inline": {"type": "alias", "remote": ":s3,chunk_size=8Mi:b"},
        "both": {"type": "union", "upstreams": "/mnt/disk \"share:a b\" aws:x:ro"},
        "chunks": {"type": "chunker", "remote": "aws:b"}, "loop": {"type": "alias", "remote": "loop:"}
    }"#;

    /// The limit in whole GiB, and whether renaming copies.
    fn traits(path: &str, variables: &[(&str, &str)]) -> (Option<u64>, bool) {
        let environment = &variables.iter().copied().collect();
        let medium =
            Config { sections: serde_json::from_str(DUMP).unwrap(), environment }.medium(path);
        (medium.max_file_len.map(|len| len >> 30), medium.renames_by_copying)
    }

    #[test]
    fn limits_follow_the_service_through_wrappers() {
        for (path, expected) in [
            ("aws:", (Some(47), true)),
            ("tuned:", (Some(153), true)),
            ("paris:", (Some(4), true)),
            ("share:", (Some(9), false)),
            ("b2:", (Some(918), true)),
            ("secret:", (Some(47), true)),
            ("inline:", (Some(76), true)),
            ("both:", (Some(9), true)),
            ("drive:", (None, false)),
            ("chunks:", (None, false)),
            ("loop:", (None, false)),
            ("unknown:", (None, false)),
        ] {
            assert_eq!(traits(path, &[]), expected, "{path}");
        }
    }

    #[test]
    fn variables_beat_the_file_and_a_remotes_own_beat_those_of_its_kind() {
        let of_kind = ("RCLONE_S3_CHUNK_SIZE", "8192");
        assert_eq!(traits("tuned:", &[of_kind]).0, Some(76));
        let own = ("RCLONE_CONFIG_TUNED_CHUNK_SIZE", "0.5GiB");
        assert_eq!(traits("tuned:", &[of_kind, own]).0, Some(4900));
        assert_eq!(traits("new:", &[("RCLONE_CONFIG_NEW_TYPE", "s3")]), (Some(47), true));
    }
}
