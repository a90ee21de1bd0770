//! What ssh is run with, and what becomes of its failures. Shell scripts stand in for it.

use std::fs;

use tercet_store::{Error, ErrorKind, Settings};

use crate::sftp_sites::{Variables, environment};
use crate::site::{Site, assert_says, failure, parse};

const ADDRESS: &str = "sftp://me@127.0.0.1:2222/a b;c";
const GREETING: &str = r"printf '\0\0\0\5\2\0\0\0\3'";

/// Lists a folder with `script` as ssh.
fn list_with(script: &str, variables: Variables) -> Error {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("fake ssh");
    fs::write(&path, script).unwrap();
    let command = format!("sh '{}' 'own argument'", path.display());
    let environment = environment(&[&[("TERCET_SSH_COMMAND", &*command)], variables].concat());
    failure(Site::new(ADDRESS, environment, Settings::default()).place.list())
}

#[test]
fn the_host_follows_a_double_dash_and_the_path_is_no_argument() {
    let error = list_with(r#"printf '<%s>' "$@" >&2"#, &[]);
    assert_says(&error, "(<own argument><-p><2222><-l><me><-oConnectTimeout=30>");
    assert_says(&error, "<-s><--><127.0.0.1><sftp>)");
}

#[test]
fn refusals_are_explained_and_not_repeated() {
    for (message, kind, advice) in [
        ("Host key verification failed.", ErrorKind::Config, "`ssh -p 2222 -l me 127.0.0.1` once"),
        ("REMOTE HOST IDENTIFICATION HAS CHANGED!", ErrorKind::Config, "may be another server"),
        ("me@host: Permission denied (publickey).", ErrorKind::PermissionDenied, "add your key"),
        ("remote username contains invalid characters", ErrorKind::Config, "set `User`"),
        ("subsystem request failed on channel 0", ErrorKind::Config, "does not offer SFTP"),
    ] {
        let runs = tempfile::NamedTempFile::new().unwrap();
        let script = format!("echo run >> '{}'; echo '{message}' >&2", runs.path().display());
        let error = list_with(&script, &[]);
        assert_eq!((error.kind(), error.location()), (kind, Some(ADDRESS.as_ref())));
        assert_says(&error, advice);
        assert_eq!(fs::read_to_string(&runs).unwrap(), "run\n");
    }
}

#[test]
fn a_silent_server_times_out_before_and_after_its_greeting() {
    for script in ["cat > /dev/null".into(), format!("{GREETING}; cat > /dev/null")] {
        let error = list_with(&script, &[("TERCET_REMOTE_TIMEOUT", "0.5")]);
        assert_eq!(error.kind(), ErrorKind::Unreachable);
        assert_says(&error, "no answer for");
    }
}

#[test]
fn invalid_packets_are_an_error() {
    let reply = |packet| format!("{GREETING}; head -c 10 > /dev/null; printf '{packet}'");
    for script in [
        "echo Welcome to this server".into(),
        reply(r"\0\0\0\0"),
        reply(r"\0\0\0\5\147\0\0\0\0"),
        reply(r"\377\377\377\377"),
        // A listing that claims four billion entries.
        reply(r"\0\0\0\11\150\0\0\0\0\377\377\377\377"),
        reply(r"\0\0\0\11\77\0\0\0\0\0\0\0\0"),
    ] {
        assert_says(&list_with(&format!("{script}; cat > /dev/null"), &[]), "is not valid SFTP");
    }
}

#[test]
fn missing_programs_and_bad_settings_are_named() {
    let empty = tempfile::tempdir().unwrap();
    let no_programs = ("PATH", empty.path().to_str().unwrap());
    for (address, variable, words) in [
        (ADDRESS, no_programs, "the program ssh was not found; install OpenSSH"),
        ("rclone:drive:set", no_programs, "the program rclone was not found; install rclone"),
        (ADDRESS, ("TERCET_SSH_COMMAND", "ssh 'open"), "TERCET_SSH_COMMAND is not a valid command"),
        (ADDRESS, ("TERCET_REMOTE_TIMEOUT", "soon"), "TERCET_REMOTE_TIMEOUT is not valid"),
    ] {
        let place = environment(&[variable]).connect(&parse(address), &Settings::default());
        let error = failure(place.and_then(|place| place.list()));
        assert_eq!(error.kind(), ErrorKind::Config);
        assert_says(&error, words);
    }
}
