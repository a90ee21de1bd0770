//! On ARM, the bulk of the work must run in vector code. qemu logs the function of each block of
//! code that it runs for the first time.

use crate::support::{Sandbox, noise};
use crate::system::System::Aarch64;

/// Each job, and parts of the name of the function that is to do it.
const VECTOR_FUNCTIONS: [(&str, &[&str]); 5] = [
    ("the default scheme", &["tercet_binomial", "neon"]),
    ("parity", &["rusty_erasure_accel", "aarch64"]),
    ("block checksums", &["crc_fast", "aarch64"]),
    ("MACs", &["blake3_hash_many_neon"]),
    ("the cipher", &["aes_gcm_", "_kernel"]),
];

#[test]
fn aarch64_packs_and_verifies_with_vector_code() {
    let sandbox = Sandbox::new();
    sandbox.write("data", noise(1 << 20, 0));
    for command in ["pack data -o set --parity 1", "verify set"] {
        let logged =
            format!("QEMU_LOG=in_asm QEMU_LOG_FILENAME=log '{}' {command}", Aarch64.launcher());
        let functions =
            sandbox.shell(&format!("{logged} >&2; grep '^IN: ' log | sort -u")).exits(0).text();
        for (job, parts) in VECTOR_FUNCTIONS {
            let has_run =
                functions.lines().any(|name| parts.iter().all(|part| name.contains(part)));
            assert!(has_run, "`{command}` did not use vector code for {job}");
        }
    }
}
