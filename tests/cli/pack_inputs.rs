//! How `pack` takes its inputs: streams, equal names, lists and exclusions.

use crate::support::{SHARD, Sandbox, noise};

fn listed(sandbox: &Sandbox, source: &str) -> String {
    sandbox.ok(&format!("list {source}")).text().trim().replace(['\n'], " ").replace('\\', "/")
}

#[test]
#[cfg(target_os = "linux")]
fn a_pipe_is_packed_as_a_stream_or_refused_with_a_command_that_works() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "hello\n");
    for script in [
        "tercet pack <(echo hello) -o set",
        "echo hello | tercet pack /dev/stdin -o set",
        "tercet pack /dev/stdin -o set < file",
    ] {
        sandbox.shell(script).exits(0);
        assert_eq!(sandbox.ok("unpack set -o -").stdout, b"hello\n", "{script}");
        sandbox.remove("set");
    }
    sandbox.shell("tercet pack file <(echo hello) -o set").exits(2).blames("/dev/fd");
    sandbox.run("pack /dev/null -o set").exits(2).blames("/dev/null");
    let command = sandbox.shell("mkfifo fifo; tercet pack fifo -o set").exits(2).hint("pack");
    assert!(!sandbox.exists("set"));

    sandbox.shell(&format!("echo hello > fifo & {command}")).exits(0);
    assert_eq!(sandbox.ok("unpack set/fifo.manifest -o -").stdout, b"hello\n");
}

#[test]
fn a_folder_without_files_gets_a_warning() {
    let sandbox = Sandbox::with_tree(10);
    std::fs::create_dir_all(sandbox.path("nas/sub")).unwrap();
    sandbox.ok("pack in nas -o set -q").warns_of("nas");
}

#[test]
fn equal_names_keep_enough_of_their_paths() {
    let sandbox = Sandbox::new();
    for path in ["x/docs/f", "y/docs/f", "y/other", "x/unnamed"] {
        sandbox.write(path, path);
    }
    sandbox.ok("pack x/docs y/docs y/other -o set").warns_of("y/docs");
    assert_eq!(listed(&sandbox, "set/docs.manifest"), "other x x/docs x/docs/f y y/docs y/docs/f");
    sandbox.ok("unpack set -o out");
    assert_eq!(sandbox.read("out/y/docs/f"), b"y/docs/f");
}

#[test]
fn file_names_fit_every_medium_and_the_set_keeps_its_name() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in --name db:12? --need 1 -o set");
    assert_eq!(
        sandbox.names("set"),
        [
            "db_12_.README.txt",
            "db_12_.about",
            "db_12_.manifest",
            "db_12_.piece1",
            "tercet-restore.html"
        ]
    );
    let old = sandbox.ok("info set --json").json()["id"].clone();
    sandbox
        .ok("pack in --name db:12? --need 1 -o set --force --json")
        .reports("/replaced/0/id", old);
    assert_eq!(sandbox.restores("set/db_12_.manifest --name db:12?").stderr, "");
}

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let old_mac = text.trim_end().replace('\n', "\r");
    vec![
        text.into(),
        little(&windows),
        big(&windows),
        little(text),
        big(text),
        windows.into(),
        old_mac.into(),
    ]
}

#[test]
fn list_files_read_alike_however_they_were_saved() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("in/z/caf\u{e9}", "x");
    let paths =
        encodings("in/z/caf\u{e9}\n\n# a comment\n\"in/a.txt\" \nin/deep\nin/deep/noise.bin\n");
    let patterns = encodings("caf\u{e9}\n# a comment\n\n*.bin\n");
    for (paths, patterns) in paths.into_iter().zip(patterns) {
        sandbox.write("paths.txt", paths);
        sandbox.write("patterns.txt", patterns);
        assert_eq!(sandbox.ok("pack --files-from paths.txt -o a").stderr, "");
        assert_eq!(listed(&sandbox, "a/paths.manifest"), "a.txt deep deep/noise.bin z z/caf\u{e9}");
        assert_eq!(sandbox.ok("pack in --exclude-from patterns.txt -o b").stderr, "");
        assert_eq!(listed(&sandbox, "b"), "in in/a.txt in/deep in/z in/z/empty");
        sandbox.remove("a");
        sandbox.remove("b");
    }
    sandbox.write("paths.txt", "\r\n");
    sandbox.run("pack --files-from paths.txt -o a").exits(1).blames("paths.txt");
    sandbox.write("paths.txt", "in/a.txt\ntypo\n");
    sandbox.run("pack --files-from paths.txt -o a").exits(1).names("typo");
    sandbox.run("pack in --exclude-from nowhere -o a").exits(1).names("nowhere");
    assert!(!sandbox.exists("a"));
}

#[test]
#[cfg(target_os = "linux")]
fn the_output_of_find_is_a_list() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("in/two\nlines", "x");
    sandbox.shell("find in -print0 | tercet pack --files-from - -o set").exits(0);
    sandbox.restores("set");
}

#[test]
#[cfg(unix)]
fn a_link_that_is_also_listed_as_a_folder_is_packed_as_that() {
    for list in ["link/\n./link\n", "link\nlink/\n"] {
        let sandbox = Sandbox::new();
        sandbox.write("real/a", "text");
        std::os::unix::fs::symlink("real", sandbox.path("link")).unwrap();
        sandbox.write("list", list);
        sandbox.ok("pack --files-from list -o set");
        assert_eq!(listed(&sandbox, "set"), "link link/a");
    }
}

#[test]
fn a_cache_keeps_only_its_tag() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("in/deep/CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55\n");
    sandbox.write("in/z/CACHEDIR.TAG", "a file of that name without the signature in it");
    sandbox.ok("pack in --exclude-caches -o set");
    let expected = "in in/a.txt in/deep in/deep/CACHEDIR.TAG in/z in/z/CACHEDIR.TAG in/z/empty";
    assert_eq!(listed(&sandbox, "set"), expected);
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs root"]
fn one_file_system_keeps_a_mount_point_and_skips_its_contents() {
    let sandbox = Sandbox::with_tree(10);
    let script =
        "mount -t tmpfs none in/z; echo x > in/z/x; tercet pack in --one-file-system -o set";
    sandbox.shell(&format!("unshare -m sh -ec '{script}'")).exits(0).warns_of("in/z");
    assert_eq!(listed(&sandbox, "set"), "in in/a.txt in/deep in/deep/noise.bin in/z");
}

#[test]
fn an_exclusion_that_matches_nothing_gets_a_warning() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.ok("pack in --exclude *.txt --exclude privat -o set -q").warns(1).warns_of("privat");
    sandbox.write("patterns", "");
    sandbox.ok("pack in --exclude-from patterns -o other -q").warns_of("patterns");
}

#[test]
fn many_folders_come_in_order_with_any_number_of_threads() {
    let sandbox = Sandbox::new();
    for number in 0..600 {
        sandbox.write(format!("in/{}/{}.x/f{number}", number % 70, number % 3), "x");
        sandbox.write(format!("in/{number}.flat"), "y");
    }
    sandbox.ok("pack in -o one --threads 1");
    sandbox.ok("pack in -o many --threads 4");
    assert_eq!(listed(&sandbox, "one"), listed(&sandbox, "many"));
    sandbox.ok("verify many");
    sandbox.restores("many");
}

/// Wherever the unreadable file falls among the shards, the set records it once.
#[test]
#[cfg(target_os = "linux")]
fn the_set_records_what_was_left_out() {
    for (big_len, inputs) in
        [(10, "a big z"), (SHARD, "big z"), (SHARD + 10, "big z"), (2 * SHARD, "a big")]
    {
        let sandbox = Sandbox::new();
        sandbox.write("big", noise(big_len, 0));
        for name in ["a", "z"] {
            sandbox.write(name, "locked");
            sandbox.set_mode(name, 0);
        }
        sandbox.run_unprivileged(&format!("pack {inputs} -o set")).exits(3);
        let ran = sandbox.ok("unpack set -o out").warns(inputs.split(' ').count() - 1);
        assert_eq!(sandbox.names("out"), ["big"]);
        for name in inputs.split(' ').filter(|name| *name != "big") {
            assert_eq!(ran.warnings_of(name), 1, "{ran:?}");
        }
    }
}

#[test]
fn the_working_folder_is_no_hidden_file() {
    let sandbox = Sandbox::new();
    for path in [".config/a/kept", ".config/a/.hidden"] {
        sandbox.write(path, "x");
    }
    for (folder, input, set) in [(".config", ".", "../one"), (".config/a", "..", "../../two")] {
        for args in [format!("pack {input} -o {set}"), format!("verify {set} --against {input}")] {
            let mut command = sandbox.command(&format!("{args} --exclude .*"));
            assert!(command.current_dir(sandbox.path(folder)).output().unwrap().status.success());
        }
    }
    for set in ["one", "two"] {
        assert_eq!(
            sandbox.ok(&format!("list {set}")).text(),
            ".config\n.config/a\n.config/a/kept\n"
        );
    }
}

#[test]
fn a_set_from_a_list_is_compared_with_that_list() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("list", "in/a.txt\r\nin/deep/noise.bin\r\n");
    sandbox.write("other", "x");
    sandbox.ok("pack other --files-from list -o set");
    sandbox
        .ok("verify set --files-from list --against other --json")
        .reports("/against/status", "same");
    sandbox.ok("pack --files-from list -o alone");
    sandbox.run_with_input("verify alone --files-from -", "list").exits(0);
    sandbox.run("verify alone --files-from list --exclude *.*").exits(1);
    sandbox.write("in/a.txt", "changed");
    sandbox.run("verify alone --files-from list").exits(1).shows("a.txt");
    for usage in ["--exclude x", "--one-file-system", "--files-from list --partial"] {
        sandbox.run(&format!("verify alone {usage}")).exits(2);
    }
}
