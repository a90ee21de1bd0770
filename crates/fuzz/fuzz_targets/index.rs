//! The index of a series. What it accepts has only paths that stay below a target, and encodes back.
#![no_main]

use tercet_format::index::{Header, Splitter, Version, trailer};

const VERSION: &[u8] =
    br#"{"path":"a","type":"file","mode":0,"uid":0,"gid":0,"mtime":0,"nanos":0,"added":1"#;

fn check_versions(lines: &[u8], last: u32) {
    let Ok(versions) = Version::decode_all(lines, last) else { return };
    let mut again = Vec::new();
    for version in &versions {
        let held_as = version.holder().map(|(_, path)| path);
        for path in held_as.into_iter().chain([&*version.path]) {
            assert!(path.components().all(|name| !matches!(name, b"" | b"." | b"..")));
        }
        version.append_to(&mut again);
    }
    assert_eq!(Version::decode_all(&again, last), Ok(versions));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The fuzzer would take long to guess the fields that must be there, and could not guess the hash.
    check_versions(bytes, 9);
    check_versions(&[VERSION, bytes, b"}"].concat(), 9);
    check_versions(&[br#"{"path":"#, bytes, &VERSION[11..], b"}"].concat(), 9);
    let whole = [bytes, &trailer(blake3::hash(bytes))].concat();
    let mut splitter = Splitter::default();
    let lines: Result<Vec<_>, _> =
        whole.chunks(1 + bytes.len() % 97).map(|it| splitter.push(it)).collect();
    if let (Ok(lines), Ok(header)) = (lines, splitter.finish()) {
        check_versions(&lines.concat(), header.last());
        assert_eq!(Header::decode(header.encode().unwrap().trim_ascii_end()), Ok(header));
    }
});
