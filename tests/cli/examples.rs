//! The examples in the README, the docs and the help run as they stand.
//!
//! In a `console` block, a line that starts with `$ ` is a command. It must exit with 0, or with N
//! if it ends in `# exit N`. The other lines must appear in its output, where `…` is any text.

use crate::support::{Sandbox, noise, repository, text};

/// Each command runs in a shell of its own, and starts in the folder where the last one ended.
const KEEP_FOLDER: &str =
    r#"export TMPDIR=~; [ ! -e ~/.pwd ] || cd "$(< ~/.pwd)"; trap 'pwd > ~/.pwd' EXIT; "#;

/// What the examples take for granted.
fn home() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("photos/2025/beach.jpg", noise(3_000_000, 1));
    sandbox.write("photos/2026/cat.jpg", noise(2_000_000, 2));
    sandbox.write("photos/index.txt", text(1000, 3));
    sandbox.write("notes.txt", text(10_000, 4));
    sandbox.write("pass.txt", "correct horse battery staple\n");
    sandbox.shell("mkdir -p mnt/{usb1,usb2,usb3,usb4,nas}").exits(0);
    sandbox
}

fn is_match(pattern: &str, mut line: &str) -> bool {
    pattern
        .split('…')
        .all(|part| line.split_once(part.trim()).map(|(_, rest)| line = rest).is_some())
}

/// Returns the number of commands that ran.
fn run_page(page: &str) -> usize {
    // A page that makes its own scratch folder is followed from nothing.
    let sandbox = if page.contains("mktemp -d") { Sandbox::new() } else { home() };
    let blocks = page.split("```console\n").skip(1).map(|block| block.split("```").next().unwrap());
    let steps: Vec<String> = blocks
        .flat_map(|block| {
            format!("\n{block}").split("\n$ ").skip(1).map(String::from).collect::<Vec<_>>()
        })
        .collect();
    for step in &steps {
        let step = step.replace("\\\n", " ");
        let (command, expected) = step.split_once('\n').unwrap_or((&step, ""));
        let code = command.split_once("# exit ").map_or(0, |(_, code)| code.parse().unwrap());
        // The drives of the examples are folders in the sandbox.
        let ran = sandbox
            .shell(&(KEEP_FOLDER.to_owned() + &command.replace(" /mnt/", " mnt/")))
            .exits(code);
        let output = (ran.text() + &ran.stderr).replace(" mnt/", " /mnt/");
        for pattern in expected.lines() {
            assert!(
                output.lines().any(|line| is_match(pattern, line)),
                "{command}: no {pattern:?} in\n{output}"
            );
        }
    }
    steps.len()
}

#[test]
fn the_readme_and_the_docs_are_true() {
    let read = |path| std::fs::read_to_string(path).unwrap();
    assert!(run_page(&read(repository().join("README.md"))) >= 5);
    let pages =
        std::fs::read_dir(repository().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    assert!(pages.map(|path| run_page(&read(path))).sum::<usize>() >= 10);
}

#[test]
fn every_command_has_examples_that_work() {
    let run_examples = |sandbox: &Sandbox, command: &str| {
        let help = sandbox.ok(&format!("{command} --help")).text();
        let examples = help
            .split_once("Examples:")
            .unwrap()
            .1
            .lines()
            .filter(|line| line.starts_with("  tercet "));
        assert!(examples.clone().next().is_some(), "{command}");
        examples.for_each(|example| drop(sandbox.shell(example).exits(0)));
    };
    run_examples(&home(), "");
    let sandbox = home();
    for command in
        "pack add index unpack list info verify repair copy repack table analyze completions man"
            .split(' ')
    {
        run_examples(&sandbox, command);
    }
}
