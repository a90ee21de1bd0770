//! The paper's schemes as storage, and the tools to study them.

use crate::support::records::records;
use crate::support::{Sandbox, noise, text};

#[test]
fn every_scheme_works_with_the_other_options() {
    let sandbox = Sandbox::with_tree(60_001);
    for scheme in [
        "exact --rounds 32",
        "binomial",
        "binomial --width 2 --rounds 3",
        "binomial --width 64 --flag-form unary",
        "binomial2 --width 13 --rounds 2",
        "mv2 --width 33",
        "mv2 --flag-form unary --rounds 4",
        "clone:A8",
        "clone:B3,A5,A4x12 --width 6",
    ] {
        for (layout, lost) in [
            ("--parity 1 --no-compress", "core"),
            ("--need 3 --parity 1 --no-seal --volume-size 64K", "piece2"),
        ] {
            sandbox.remove("set");
            sandbox.ok(&format!("pack in -o set --scheme {scheme} {layout}"));
            let sound = sandbox.files("set");
            sandbox.remove(&format!("set/in.{lost}"));
            sandbox.restores("set");
            sandbox.ok("repair set");
            assert_eq!(sandbox.files("set"), sound, "{scheme} {layout}");
        }
    }
}

fn bits(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:08b}")).collect()
}

#[test]
fn the_channel_files_carry_exactly_the_bits_of_the_table() {
    let sandbox = Sandbox::new();
    sandbox.write("data", noise(1001, 0));
    for (scheme, width, roles) in [
        ("binomial", 8, &["core", "flag", "pflag"][..]),
        ("binomial --flag-form unary", 5, &["core", "flag", "pflag"]),
        ("binomial2", 6, &["core", "flag"]),
        ("mv2", 3, &["core", "flag"]),
    ] {
        let options = format!("--scheme {scheme} --width {width}");
        sandbox.remove("set");
        sandbox
            .run_with_input(&format!("pack - -o set --no-seal --no-compress {options}"), "data")
            .exits(0);
        let table = sandbox.ok(&format!("table --json {options}")).json();
        let input = bits(&sandbox.read("data"));
        let symbols = input
            .as_bytes()
            .chunks(width)
            .map(|symbol| format!("{:0<width$}", str::from_utf8(symbol).unwrap()));
        let rows: Vec<_> = symbols
            .map(|symbol| &table["rows"][usize::from_str_radix(&symbol, 2).unwrap()])
            .collect();
        assert_eq!(sandbox.names("set").len(), roles.len() + 4);
        for (role, key) in roles.iter().zip(["core", "flag", "p"]) {
            let expected: String =
                rows.iter().map(|row| row[key].to_string().replace('"', "")).collect();
            let part = &records(&sandbox.read(format!("set/stdin.{role}")))[0].part;
            let padded_len = expected.len().next_multiple_of(8);
            assert_eq!(bits(part), format!("{expected:0<padded_len$}"), "{options} {role}");
        }
    }
}

#[test]
fn table_gives_rows_and_k() {
    let sandbox = Sandbox::new();
    let table = sandbox.ok("table --scheme binomial2 --width 6 --json").json();
    assert_eq!(table["core_ratio"], 65.0 / 96.0);
    let row =
        serde_json::json!({"symbol": "000111", "class": 2, "flag": "010", "core": "11", "p": null});
    assert_eq!(table["rows"][7], row);
    sandbox.ok("table --scheme mv2 --width 8").shows("777/1024");
    let wide = sandbox.ok("table --scheme binomial --width 64 --json").json();
    assert!(
        wide["rows"].as_array().unwrap().is_empty() && wide["core_ratio"].as_f64().unwrap() > 0.96
    );
}

#[test]
fn analyze_measures_what_pack_would_store() {
    let sandbox = Sandbox::new();
    sandbox.write("data", text(50_000, 0));
    sandbox.ok("analyze data").shows("binomial2").shows("█");
    let report = sandbox.ok("analyze data --json").json();
    assert!((report["entropy"].as_f64().unwrap() - 4.0).abs() < 0.01);
    assert_eq!(report["schemes"].as_array().unwrap().len(), 5);
    for scheme in report["schemes"].as_array().unwrap() {
        let name = scheme["scheme"].as_str().unwrap();
        sandbox
            .run_with_input(
                &format!("pack - -o set --force --no-seal --no-compress --scheme {name}"),
                "data",
            )
            .exits(0);
        for channel in scheme["channels"].as_array().unwrap() {
            let piece = sandbox.read(format!("set/stdin.{}", channel["name"].as_str().unwrap()));
            assert_eq!(channel["size"], records(&piece)[0].part.len(), "{name}");
        }
    }
    sandbox.write("empty", "");
    assert!(sandbox.ok("analyze empty --json").json()["schemes"][0]["total_ratio"].is_null());
    assert!(!sandbox.ok("analyze empty").text().contains("NaN"));
}
