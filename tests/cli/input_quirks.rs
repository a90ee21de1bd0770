//! Files that other programs hold or fetch. Stand-ins play what needs macOS.

use crate::support::Sandbox;

/// Like Samba, it gives its lease up a moment after another program opens the file.
const LEASE: &str = r#"
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

int main(int count, char **words) {
    sigset_t io;
    int found, fd = open(words[1], O_RDONLY);
    sigemptyset(&io), sigaddset(&io, SIGIO), sigprocmask(SIG_BLOCK, &io, 0);
    if (fcntl(fd, F_SETLEASE, F_WRLCK)) return 1;
    puts("held"), fflush(stdout), alarm(100);
    sigwait(&io, &found);
    return usleep(300000);
}
"#;

#[test]
fn a_lease_is_waited_for() {
    let sandbox = Sandbox::with_tree(10);
    sandbox.write("lease.c", LEASE);
    sandbox.shell("cc -o lease lease.c").exits(0);
    for (file, command) in [
        ("in/a.txt", "pack in -o set"),
        ("in/a.txt", "verify set --against in"),
        ("set/in.core", "verify set"),
    ] {
        sandbox.shell(&format!("./lease {file} | (read -r _; tercet {command})")).exits(0).warns(0);
    }
}

#[test]
#[ignore = "needs strace"]
fn a_file_that_holds_anothers_attributes_needs_none_of_its_own() {
    let sandbox = Sandbox::new();
    let refusing = "strace -f -o /dev/null -e inject=llistxattr:error=EPERM tercet pack";
    for (name, status) in [("._photo", 0), ("photo", 3)] {
        sandbox.write(name, "x");
        sandbox.shell(&format!("{refusing} {name} -o set")).exits(status);
    }
}

#[test]
#[ignore = "needs strace"]
fn what_the_pack_could_not_read_is_not_blamed_on_the_pieces() {
    let sandbox = Sandbox::new();
    sandbox.write("in/f", "x");
    let failing = "strace -f -o /dev/null -P $PWD/in/f -e inject=pread64,read:error=EIO";
    sandbox.shell(&format!("ln in/f in/g; {failing} tercet pack in -o set")).exits(3);
    for options in ["--dry-run", "", "--force --only g"] {
        let ran = sandbox.run(&format!("unpack set -o out {options}")).exits(1);
        assert!(!ran.stderr.contains("pieces"), "{}", ran.stderr);
    }
}
