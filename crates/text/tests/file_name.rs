//! Adapting names to a file system.

use tercet_text::{Charset, NameLimit, NameRules, is_system_entry};

const APFS: NameRules = NameRules { charset: Charset::Utf8, max_len: NameLimit::Utf16(255) };

#[test]
fn what_windows_refuses_is_replaced() {
    for (name, adapted) in [
        ("plain.txt", "plain.txt"),
        (r"..\..\up", ".._.._up"),
        ("C:", "C_"),
        ("a<b>c|d?e*f\"g\n", "a_b_c_d_e_f_g_"),
        ("dot.", "dot._"),
        (".. ", ".. _"),
        ("aux.c", "aux_.c"),
        ("NUL", "NUL_"),
        ("con .tar.gz", "con _.tar.gz"),
        ("COM\u{b9}", "COM\u{b9}_"),
        ("conout$", "conout$_"),
        ("com10", "com10"),
        ("auxiliary", "auxiliary"),
    ] {
        for rules in [NameRules::WINDOWS, NameRules::PORTABLE] {
            assert_eq!(rules.adapt(name.as_bytes()), adapted.as_bytes(), "{name}");
        }
        assert!(NameRules::UNIX.allows(name.as_bytes()) && APFS.allows(name.as_bytes()));
    }
}

#[test]
fn only_windows_keeps_an_unpaired_surrogate() {
    let unpaired = b"a\xed\xa0\x80b";
    assert!(NameRules::WINDOWS.allows(unpaired) && NameRules::UNIX.allows(unpaired));
    assert_eq!(APFS.adapt(unpaired), &b"a_b"[..]);
    // Windows would read these two as one character, which has another spelling.
    assert_eq!(NameRules::WINDOWS.adapt(b"\xed\xa0\xbd\xed\xb8\x80"), &b"_"[..]);
    assert_eq!(NameRules::WINDOWS.adapt(b"a\xff\xfeb"), &b"a__b"[..]);
}

#[test]
fn a_long_name_is_cut_between_characters_and_keeps_its_extension() {
    let name = |count| format!("{}.txt", "\u{8a9e}".repeat(count)).into_bytes();
    assert_eq!(NameRules::UNIX.adapt(&name(100)), name(83));
    assert!(NameRules::WINDOWS.allows(&name(251)));
    assert_eq!(NameRules::WINDOWS.adapt(&name(252)), name(251));
    let wide = |count| "\u{1f600}".repeat(count).into_bytes();
    assert_eq!(NameRules::WINDOWS.adapt(&wide(128)), wide(127));

    let numbered = NameRules::UNIX.adapt_with_suffix(&name(100), " (2)");
    assert_eq!(numbered, format!("{} (2).txt", "\u{8a9e}".repeat(82)).as_bytes());
    assert_eq!(NameRules::UNIX.adapt_with_ending(b"a.txt", ".partial"), b"a.txt.partial");
}

#[test]
fn an_adapted_name_is_allowed_and_not_empty() {
    let parts: [&[u8]; 10] = [
        b"",
        b".",
        b" ",
        b"aux",
        b":",
        b"\x80",
        b"\xed\xa0\x80",
        b"\xed\xb0\x80",
        &[b'n'; 254],
        &[0x80; 300],
    ];
    for rules in [NameRules::UNIX, NameRules::WINDOWS, NameRules::PORTABLE, APFS] {
        for number in 1..1000 {
            let name = [parts[number / 100], parts[number / 10 % 10], parts[number % 10]].concat();
            let adapted = rules.adapt(&name);
            assert!(rules.allows(&adapted) && !adapted.is_empty(), "{rules:?} {name:?}");
            // A long name must not shrink to one that means a folder.
            assert!(adapted == name || !matches!(&*adapted, b"." | b".."), "{rules:?} {name:?}");
        }
    }
}

#[test]
fn what_systems_put_on_drives_is_known() {
    for name in ["System Volume Information", "$Recycle.Bin", "lost+found", "._set.core"] {
        assert!(is_system_entry(name.as_bytes()), "{name}");
    }
    assert!(!is_system_entry(b"set.core"));
}
