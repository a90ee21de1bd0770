//! What only Windows has.

use std::ffi::OsString;
use std::os::windows::ffi::OsStringExt;

use tercet_platform::path;
use tercet_platform::types::Cause;

use crate::support::{Scratch, cause_of};

#[test]
fn names_are_wtf8() {
    let name = OsString::from_wide(&[0x61, 0xd800, 0xe9, 0xd83d, 0xde00, 0xdfff]);
    let bytes = b"a\xed\xa0\x80\xc3\xa9\xf0\x9f\x98\x80\xed\xbf\xbf";
    assert_eq!(path::to_bytes(&name), bytes);
    assert_eq!(path::from_bytes(bytes), name);
    assert_eq!(path::from_bytes(b"a\xffb"), "a\u{fffd}b");
}

#[test]
fn names_that_other_programs_could_not_open_are_not_created() {
    let scratch = Scratch::new();
    for name in [&b"aux.c"[..], b"NUL", b"dot.", b".. ", b"a?"] {
        assert_eq!(cause_of(scratch.dir.create_file(name, 0o600)), Cause::InvalidName);
        assert_eq!(cause_of(scratch.dir.create_dir(name, 0o700)), Cause::InvalidName);
    }
    for target in [&b"//server/share"[..], br"\??\UNC\server\share"] {
        assert_eq!(cause_of(scratch.dir.symlink(target, b"link")), Cause::Unsupported);
    }
    assert!(scratch.names().is_empty());
}

/// Whether there are short names depends on the volume. The long file must survive either way.
#[test]
fn a_short_name_does_not_replace_the_file_that_has_it() {
    let scratch = Scratch::new();
    scratch.write("long file name.txt", "long");
    scratch.write("new", "short");
    match scratch.dir.rename(b"new", b"LONGFI~1.TXT") {
        Ok(()) => assert_eq!(scratch.read("LONGFI~1.TXT"), "short"),
        refused => assert_eq!(cause_of(refused), Cause::InvalidName),
    }
    assert_eq!(scratch.read("long file name.txt"), "long");
}

#[test]
fn wildcards_match_long_names_in_any_case() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("d1")).unwrap();
    for name in ["a.htm", "B.HTM", "c.html", "[x]", r"d1\e.htm"] {
        scratch.write(name, "");
    }
    for (pattern, matches) in [
        ("*.htm", &["B.HTM", "a.htm"][..]),
        (r"d?\*.htm", &[r"d1\e.htm"]),
        (r"*\e.htm", &[r"d1\e.htm"]),
        ("[*.*", &["[*.*"]),
        ("[*", &["[x]"]),
        ("*.*", &["B.HTM", "[x]", "a.htm", "c.html", "d1"]),
    ] {
        let expected: Vec<_> = matches.iter().map(|name| scratch.path(name)).collect();
        assert_eq!(path::expand_wildcards(&scratch.path(pattern)), expected, "{pattern}");
    }
}
