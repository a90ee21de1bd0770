//! One system packs a tree with awkward names. Another restores, verifies and repairs the set, first
//! with a piece lost and then with rot.

use crate::support::{Sandbox, noise};
use crate::system::System::{self, Aarch64, Native, Windows};

/// Names that every system can hold, and a path of over 260 characters.
const AWKWARD_EVERYWHERE: &str = r#"
    deep=$(printf 'd%.0s' {1..90}); mkdir -p in/empty "in/$deep/$deep/$deep" 'in/a b'
    cd in
    echo deep > "$deep/$deep/$deep/file"; echo wide > 写真😀.txt; echo dash > ./-rf; : > nothing
    echo composed > $'caf\xc3\xa9'; echo marks > "a b/[x] {y} 100% & 'z'"; echo long > $(printf 'n%.0s' {1..255})
    echo linked > first; ln first 'a b/second'
    truncate -s 300K sparse; echo end >> sparse
    find . -exec touch -d '2001-02-03 04:05:06.7' {} +
"#;

/// What Linux has beside those, and what Windows is to call it.
const AWKWARD_ON_WINDOWS: [(&str, &str); 9] = [
    ("Case", "Case"),
    ("case", "case (2)"),
    ("aux.c", "aux_.c"),
    ("C:", "C_"),
    (r"..\up", ".._up"),
    ("dot.", "dot._"),
    ("space ", "space _"),
    ("new\nline", "new_line"),
    ("what?/nul", "what_/nul_"),
];

fn exchange(packer: System, reader: System) {
    let sandbox = Sandbox::new();
    sandbox.shell(AWKWARD_EVERYWHERE).exits(0);
    sandbox.write("in/noise", noise(1_000_000, 0));
    let mut expected = sandbox.files("in");
    for (name, on_windows) in AWKWARD_ON_WINDOWS.iter().filter(|_| packer != Windows) {
        sandbox.write(format!("in/{name}"), name);
        let restored = if reader == Windows { on_windows } else { name };
        expected.insert(restored.to_string(), blake3::hash(name.as_bytes()));
    }
    packer.ok(&sandbox, "pack in --need 3 -o a -o b -o c -o d");
    let sound = ["a", "b"].map(|place| sandbox.read(piece_in(&sandbox, place)));
    let restores = |sources: &str| {
        sandbox.remove("out");
        reader.ok(&sandbox, &format!("unpack {sources} -o out"));
        assert_eq!(sandbox.files("out/in"), expected);
        let describe = "cd out/in; stat -c %.1Y first 'a b' empty | uniq; stat -c %h first";
        let packed_at = sandbox.shell("stat -c %.1Y in/first").text();
        assert_eq!(sandbox.shell(describe).exits(0).text(), format!("{packed_at}2\n"));
    };

    sandbox.remove("a");
    restores("b c d");
    reader.run(&sandbox, "verify b c d").exits(3);
    reader.ok(&sandbox, "repair b c d -o new");
    assert!(sandbox.read(piece_in(&sandbox, "new")) == sound[0]);

    sandbox.edit(piece_in(&sandbox, "b"), |bytes| bytes[300_000..304_096].fill(0));
    restores("new b c d");
    reader.run(&sandbox, "verify new b c d").exits(3);
    reader.ok(&sandbox, "repair new b c d");
    assert!(sandbox.read(piece_in(&sandbox, "b")) == sound[1]);
    for system in [reader, packer] {
        system.ok(&sandbox, "verify new b c d");
    }
}

/// The longest file in the place.
fn piece_in(sandbox: &Sandbox, place: &str) -> String {
    let paths = sandbox.names(place).into_iter().map(|name| format!("{place}/{name}"));
    paths.max_by_key(|path| sandbox.len(path)).unwrap()
}

#[test]
fn from_linux_to_windows() {
    exchange(Native, Windows);
}

#[test]
fn from_windows_to_linux() {
    exchange(Windows, Native);
}

#[test]
fn from_x86_64_to_aarch64() {
    exchange(Native, Aarch64);
}

#[test]
fn from_aarch64_to_x86_64() {
    exchange(Aarch64, Native);
}
