//! Buckets as places, on the loopback server that `.ci/with-servers` provides.
#![cfg(feature = "s3")]

#[path = "../../crates/store/tests/support/proxy.rs"]
mod proxy;

use std::io::Write;
use std::process::Stdio;

use proxy::{Fault, Proxy};
#[cfg(target_os = "linux")]
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Ran, SHARD, Sandbox, noise};

pub fn setting(name: &str) -> String {
    std::env::var(format!("TERCET_TEST_S3_{name}")).expect("run this under .ci/with-servers")
}

/// Gives the sandbox the profiles `A` and `B`, and returns a fresh place in each one's bucket.
/// `A` is reached through `endpoint`.
pub fn buckets(sandbox: &mut Sandbox, endpoint: &str) -> [String; 2] {
    let profile = |name: &str, endpoint: &str| {
        let (key, secret) = (setting(&format!("KEY_{name}")), setting(&format!("SECRET_{name}")));
        format!(
            "[profile {name}]\nendpoint_url = {endpoint}\naws_access_key_id = {key}\naws_secret_access_key = {secret}\n"
        )
    };
    sandbox.write(".aws/config", profile("A", endpoint) + &profile("B", &setting("ENDPOINT")));
    sandbox.environment = vec![("AWS_ALLOW_HTTP".into(), "true".into())];
    let prefix = blake3::hash(sandbox.path("").as_os_str().as_encoded_bytes()).to_hex();
    ["A", "B"].map(|name| {
        format!("s3://{}/{prefix:.16}?profile={name}", setting(&format!("BUCKET_{name}")))
    })
}

/// Has another client do something to an object in bucket `A`.
#[cfg(target_os = "linux")]
fn curl(sandbox: &Sandbox, place: &str, name: &str, options: &str) -> Ran {
    let path = place.trim_start_matches("s3://").split('?').next().unwrap();
    let (endpoint, key, secret) = (setting("ENDPOINT"), setting("KEY_A"), setting("SECRET_A"));
    let signed = format!(
        "--aws-sigv4 aws:amz:us-east-1:s3 -u {key}:{secret} -H x-amz-content-sha256:UNSIGNED-PAYLOAD"
    );
    sandbox.shell(&format!("curl -fsS {signed} {options} {endpoint}/{path}/{name}"))
}

#[test]
#[ignore = "needs a server"]
#[cfg(target_os = "linux")]
fn three_of_four_over_two_buckets_and_two_folders() {
    let mut sandbox = Sandbox::with_tree(12 * SHARD);
    let [a, b] = buckets(&mut sandbox, &setting("ENDPOINT"));
    let pack = format!("pack in --need 3 -o {a} -o {b} -o c -o d");
    let said = sandbox.ok(&pack).text() + &String::from_utf8_lossy(&sandbox.read("c/in.manifest"));
    assert!(
        ["KEY_A", "SECRET_A", "SECRET_B", "ENDPOINT"]
            .iter()
            .all(|name| !said.contains(&setting(name)))
    );
    sandbox.ok("verify c/in.manifest");
    let old = sandbox.files("c");
    sandbox.run(&format!("{pack} --force")).exits(1).blames("s3://");
    assert_eq!(sandbox.files("c"), old);

    let sound = curl(&sandbox, &a, "in.piece1", "").exits(0).stdout;
    curl(&sandbox, &a, "in.piece1", "-X DELETE").exits(0);
    sandbox.restores(&a.replace('?', "/in.manifest?")).warns_of("in.piece1");
    sandbox.run(&format!("verify {a} {b} c d")).exits(3);
    sandbox.ok(&format!("repair {b} c d -o {a}"));
    assert!(curl(&sandbox, &a, "in.piece1", "").stdout == sound);
    sandbox.ok(&format!("verify --partial {a}"));

    sandbox.write("damaged", [&sound[..5000], &sound[5100..]].concat());
    curl(&sandbox, &a, "in.piece1", "-T damaged").exits(0);
    sandbox.ok(&format!("repair {a} {b} c d"));
    assert!(curl(&sandbox, &a, "in.piece1", "").stdout == sound);
    assert_eq!(
        sandbox.ok(&format!("unpack {a} {b} c --only a.txt -o -")).stdout,
        sandbox.read("in/a.txt")
    );
}

#[test]
#[ignore = "needs a server"]
#[cfg(target_os = "linux")]
fn pieces_copied_by_another_client_work_either_way() {
    let mut sandbox = Sandbox::with_tree(300_000);
    let [a, _] = buckets(&mut sandbox, &setting("ENDPOINT"));
    sandbox.ok(&format!("pack in -o {a} -o b -o c"));
    curl(&sandbox, &a, "in.core", "-o fetched").exits(0);
    curl(&sandbox, &a, "uploaded", "-T b/in.flag").exits(0);
    sandbox.restores(&format!("fetched {} c", a.replace('?', "/uploaded?")));
}

#[test]
#[ignore = "needs a server"]
fn passing_faults_are_ridden_out() {
    let (mut sandbox, proxy) = (Sandbox::with_tree(12 * SHARD), Proxy::start(&setting("ENDPOINT")));
    let [a, _] = buckets(&mut sandbox, &proxy.endpoint());
    let mut has_stalled = false;
    proxy.set_rule(move |request| match request.number % 9 {
        1 => Fault::Unavailable,
        4 if request.is_part() => Fault::CutRequest,
        4 | 7 if request.method == "GET" => Fault::CutAnswer,
        _ if request.is_part() && !std::mem::replace(&mut has_stalled, true) => Fault::Stall,
        _ => Fault::None,
    });
    sandbox.ok(&format!("pack in -o {a}"));
    assert_eq!(sandbox.restores(&a).stderr, "");
}

#[test]
#[ignore = "needs a server"]
fn a_store_that_stays_down_is_a_missing_piece_or_a_clear_failure() {
    let (mut sandbox, proxy) = (Sandbox::with_tree(12 * SHARD), Proxy::start(&setting("ENDPOINT")));
    let [a, b] = buckets(&mut sandbox, &proxy.endpoint());
    sandbox.ok(&format!("pack in --need 2 -o {a} -o {b} -o c"));
    sandbox.environment.push(("TERCET_S3_TIMEOUT".into(), "5".into()));
    proxy.always(Fault::Stall);
    sandbox.restores("c/in.manifest").warns_of("in.piece1").hints_at_no("repair");

    let down_from = proxy.requests().len() + 9;
    proxy.set_rule(
        move |request| if request.number < down_from { Fault::None } else { Fault::Unavailable },
    );
    sandbox.restores("c/in.manifest").names("s3://");

    proxy.set_rule(|request| if request.is_part() { Fault::Unavailable } else { Fault::None });
    sandbox
        .run(&format!("pack in --name second --need 2 -o {a} -o {b} -o d"))
        .exits(1)
        .names("s3://");
    assert!(!sandbox.exists("d"));
    proxy.always(Fault::None);
    sandbox.run(&format!("info {a} {b} --name second")).exits(1);
    sandbox.ok(&format!("info {a} {b} --json")).reports("/name", "in");
}

#[test]
#[ignore = "needs a server"]
#[cfg(target_os = "linux")]
fn an_interrupted_pack_aborts_its_uploads() {
    let (mut sandbox, proxy) = (Sandbox::new(), Proxy::start(&setting("ENDPOINT")));
    let [a, _] = buckets(&mut sandbox, &proxy.endpoint());
    let mut command = sandbox.command(&format!("pack - --need 1 --threads 2 -o {a}"));
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    while !proxy.requests().iter().any(|request| request.is_part()) {
        input.write_all(&noise(SHARD, 0)).unwrap();
    }
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    Ran::of("interrupted", child.wait_with_output().unwrap()).exits(1);
    assert!(
        proxy
            .requests()
            .iter()
            .any(|request| request.method == "DELETE" && request.target.contains("uploadId"))
    );
    sandbox.run(&format!("info {a}")).exits(1).blames("NAME.manifest");
}

#[test]
fn without_keys_nothing_is_contacted() {
    let (mut sandbox, proxy) = (Sandbox::with_tree(10), Proxy::without_server());
    sandbox.environment = ["AWS_ENDPOINT_URL", "AWS_EC2_METADATA_SERVICE_ENDPOINT"]
        .map(|name| (name.into(), proxy.endpoint()))
        .into();
    sandbox.environment.push(("AWS_ALLOW_HTTP".into(), "true".into()));
    sandbox.run("pack in -o s3://bucket/prefix").exits(1).names("AWS_ACCESS_KEY_ID");
    assert!(proxy.requests().is_empty());
}

#[test]
#[ignore = "needs a server"]
fn two_of_three_over_seaweedfs_rclone_and_a_folder() {
    let mut sandbox = Sandbox::with_tree(5 * SHARD);
    let [a, b] = buckets(&mut sandbox, &std::env::var("TERCET_TEST_RCLONE_S3_ENDPOINT").unwrap());
    sandbox.ok(&format!("pack in --need 2 -o {a} -o {b} -o c"));
    for pair in [format!("{a} {b}"), format!("{a} c"), format!("{b} c")] {
        sandbox.restores(&pair);
    }
    sandbox.ok(&format!("info {a}"));
    sandbox.ok(&format!("verify {a} {b} c"));
    let piece = sandbox.read("c/in.piece3");
    sandbox.remove("c");
    sandbox.ok(&format!("repair {a} {b} -o d"));
    assert!(sandbox.read("d/in.piece3") == piece);
}

#[test]
#[ignore = "needs a server"]
fn a_piece_in_cold_storage_is_not_checked_and_never_overwritten() {
    let (mut sandbox, proxy) = (Sandbox::with_tree(2 * SHARD), Proxy::start(&setting("ENDPOINT")));
    let [a, _] = buckets(&mut sandbox, &proxy.endpoint());
    sandbox.ok(&format!("pack in --need 2 -o {a} -o b -o c"));
    let is_piece = |request: &proxy::Request| request.target.contains("/in.piece1");
    proxy.set_rule(move |request| match is_piece(request) && request.method == "GET" {
        true => Fault::Answer(403, &[], "<Error><Code>InvalidObjectState</Code></Error>".into()),
        false => Fault::None,
    });
    let after_pack = proxy.requests().len();

    sandbox.restores(&format!("{a} b c"));
    let report = sandbox.run(&format!("verify {a} b c --json"));
    report
        .reports("/needs_repair", false)
        .reports("/pieces/0/not_read", "archived")
        .reports("/pieces/0/bad_blocks", 0);
    let verified = sandbox.run(&format!("verify {a} b c"));
    assert!((verified.text() + &verified.stderr).contains("aws s3api restore-object"));
    sandbox.run(&format!("unpack {a} b -o short")).exits(1).names("aws s3api restore-object");
    sandbox.run(&format!("repair {a} b c")).names("in.piece1");
    sandbox.run(&format!("repair b c -o {a}")).exits(1).names("in.piece1");

    let requests = proxy.requests().split_off(after_pack);
    let methods: Vec<_> = requests.iter().filter(|r| is_piece(r)).map(|r| &*r.method).collect();
    assert!(methods.iter().all(|method| *method == "GET"), "{methods:?}");
    assert!(methods.len() <= 12, "at most two for each command: {methods:?}");
}

#[test]
#[ignore = "needs a server"]
#[cfg(all(target_os = "linux", feature = "sftp"))]
fn through_rclone_a_piece_fits_the_upload_limit_and_is_not_copied() {
    let (sandbox, proxy) = (Sandbox::with_tree(3 * SHARD), Proxy::start(&setting("ENDPOINT")));
    let (endpoint, key, secret) = (proxy.endpoint(), setting("KEY_A"), setting("SECRET_A"));
    // With two parts of 5 MiB, the limit is 10 MiB and not 48 GiB.
    let config = format!(
        "[far]\ntype = s3\nprovider = SeaweedFS\nendpoint = {endpoint}\naccess_key_id = {key}\n\
         secret_access_key = {secret}\nno_check_bucket = true\nmax_upload_parts = 2\n"
    );
    sandbox.write(".config/rclone/rclone.conf", config);
    let prefix = blake3::hash(sandbox.path("").as_os_str().as_encoded_bytes()).to_hex();
    let far = format!("rclone:far:{}/{prefix:.16}", setting("BUCKET_A"));
    let pack = format!("pack in --need 1 -o {far}/a -o b --json");
    sandbox.ok(&pack).reports("/pieces/0/volumes", 2).reports("/pieces/1/volumes", 1);
    sandbox.ok(&format!("copy {far}/a -o {far}/copy"));
    sandbox.run(&format!("copy b -o {far}/long")).exits(1).blames("b/in.piece2");
    let copies = proxy.requests().into_iter().filter(|it| it.header("x-amz-copy-source").is_some());
    assert_eq!(
        Vec::from_iter(copies.filter(|it| it.target.contains(".piece")).map(|it| it.target)),
        [""; 0]
    );

    sandbox.ok(&format!("{pack} --force"));
    sandbox.restores(&format!("{far}/a"));
}

#[test]
#[ignore = "needs a server"]
#[cfg(target_os = "linux")]
fn sets_expire_in_buckets() {
    let mut sandbox = Sandbox::with_tree(1000);
    let [a, b] = buckets(&mut sandbox, &setting("ENDPOINT"));
    crate::remove::expire_with_the_newest_incomplete(&sandbox, [&a, &b]);
}
