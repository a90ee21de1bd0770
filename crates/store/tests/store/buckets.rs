//! What is particular to buckets, on a server that works: keys, and which requests are made.

use std::fs;
use std::thread;

use tercet_store::{ErrorKind, Settings};

use crate::proxy::{Fault, Proxy};
use crate::server::Prefix;
use crate::site::{MIB, RECORD_LEN, Site, assert_says, failure, noise, write_records};

/// The first and last byte of each ranged read so far, in the order of the file.
fn ranges_read(proxy: &Proxy) -> Vec<(usize, usize)> {
    let requests = proxy.requests();
    let ranges = requests.iter().filter_map(|request| {
        let (first, last) = request.header("range")?.strip_prefix("bytes=")?.split_once('-')?;
        first.parse().ok().zip(last.parse().ok())
    });
    let mut ranges: Vec<_> = ranges.collect();
    ranges.sort_unstable();
    ranges
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn another_client_sees_the_same_bytes() {
    let (prefix, bytes) = (Prefix::fresh(), noise(19 * MIB));
    let site = prefix.site();
    site.put("ours", &bytes);
    assert!(prefix.curl(&format!("/{}/ours", prefix.name), &[]) == bytes);

    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, &bytes).unwrap();
    let upload = ["--upload-file", file.path().to_str().unwrap()];
    prefix.curl(&format!("/{}/theirs", prefix.name), &upload);
    site.assert_holds("theirs", &bytes);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn each_profile_brings_its_own_endpoint_and_keys() {
    let prefixes = ['A', 'B'].map(Prefix::in_bucket);
    let proxies = prefixes.each_ref().map(|prefix| Proxy::start(&prefix.endpoint));
    let file = tempfile::NamedTempFile::new().unwrap();
    let profiles =
        prefixes.iter().zip(&proxies).map(|(Prefix { bucket, key, secret, .. }, proxy)| {
            let keys = format!("aws_access_key_id = {key}\naws_secret_access_key = {secret}");
            format!("[profile {bucket}]\nendpoint_url = {}\n{keys}\n", proxy.endpoint())
        });
    fs::write(&file, profiles.collect::<String>()).unwrap();
    let environment =
        prefixes[0].environment(&[("AWS_CONFIG_FILE", file.path().to_str().unwrap())]);

    for (prefix, proxy) in prefixes.iter().zip(&proxies) {
        let address = format!("{}?profile={}", prefix.address(), prefix.bucket);
        Site::new(&address, environment.clone(), Settings::default()).put("file", b"bytes");
        prefix.site().assert_holds("file", b"bytes");
        // A server that has just started may answer with an error, and get the request again.
        let requests = proxy.requests();
        assert!(!requests.is_empty());
        for request in &requests {
            assert!(
                request.method == "PUT" && request.target.ends_with("/file"),
                "a small file is one request"
            );
            assert!(
                request.header("authorization").unwrap().contains(&format!("={}/", prefix.key))
            );
        }
    }
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn wrong_keys_are_refused_and_not_quoted() {
    let (a, b) = (Prefix::in_bucket('A'), Prefix::in_bucket('B'));
    for (key, secret) in [(&*b.key, &*b.secret), (&a.key, &b.secret), ("nobody", &a.secret)] {
        let site = a.site_with(&[("AWS_ACCESS_KEY_ID", key), ("AWS_SECRET_ACCESS_KEY", secret)]);
        for error in [failure(site.place.prepare()), failure(site.try_put("file", b"x"))] {
            assert_eq!(error.kind(), ErrorKind::PermissionDenied);
            assert_says(&error, &a.address());
            assert_says(&error, "check the keys");
            assert!(!format!("{error:?}").contains(secret));
        }
    }
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn the_top_of_a_bucket_is_a_place() {
    let prefix = Prefix::in_bucket('B');
    let top = format!("s3://{}", prefix.bucket);
    let site = Site::new(&top, prefix.environment(&[]), Settings::default());
    assert!(!site.place.prepare().unwrap());
    site.put(&prefix.name, b"bytes");
    site.assert_holds(&prefix.name, b"bytes");
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn listings_go_on_past_one_page() {
    let prefix = Prefix::fresh();
    let names: Vec<_> = (0..1010).map(|number| format!("{number:04}")).collect();
    let site = &prefix.site();
    thread::scope(|scope| {
        for some in names.chunks(130) {
            scope.spawn(move || some.iter().for_each(|name| drop(site.put(name, b""))));
        }
    });
    let (proxy, site) = prefix.behind_proxy("30");
    assert_eq!(site.names(), names);
    assert_eq!(proxy.requests().len(), 2);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn parts_are_equal_and_few_enough_for_the_longest_file() {
    let (proxy, site) = Prefix::fresh().behind_proxy("30");
    site.put("file", &noise(25 * MIB));
    let requests = proxy.requests();
    let parts = requests.iter().filter(|request| request.is_part());
    let mut lens: Vec<usize> =
        parts.map(|part| part.header("content-length").unwrap().parse().unwrap()).collect();
    lens.sort_unstable();
    assert_eq!(lens, [MIB, 8 * MIB, 8 * MIB, 8 * MIB]);

    let longest = site.place.medium().unwrap().max_file_len.unwrap();
    assert!(longest.div_ceil(lens[1] as u64) <= 1000, "Scaleway's limit");
    let refused = site.create("long").write_with(64 << 30, 1, &mut |out| out.fill(0));
    assert_eq!(failure(refused).kind(), ErrorKind::FileTooLarge);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_dropped_writer_aborts_its_upload() {
    let prefix = Prefix::fresh();
    let (proxy, site) = prefix.behind_proxy("30");
    let writer = site.create("file");
    write_records(&*writer, &noise(30 * MIB)).unwrap();
    while !proxy.requests().iter().any(|request| request.is_part()) {
        thread::yield_now();
    }
    assert_eq!(prefix.open_uploads(), 1);
    drop(writer);
    assert_eq!(prefix.open_uploads(), 0);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn only_what_is_asked_for_is_fetched_and_only_once() {
    let (proxy, site) = Prefix::fresh().behind_proxy("30");
    let reader = site.place.open(&site.put("file", &noise(8 * MIB))).unwrap();
    let read = |offset: usize, len| reader.read_at(offset as u64, &mut vec![0; len]).unwrap();
    read(0, 17 << 10);
    let (first, second, end) = (MIB, MIB + RECORD_LEN, MIB + 2 * RECORD_LEN);
    reader.prefetch(first as u64..second as u64);
    reader.prefetch(first as u64..end as u64);
    for offset in (first..end).step_by(MIB / 4) {
        read(offset, (MIB / 4).min(end - offset));
    }
    let expected = [(0, (17 << 10) - 1), (first, second - 1), (second, end - 1)];
    assert_eq!(ranges_read(&proxy), expected);

    reader.forget_before(second as u64 + 1);
    read(first, 10);
    read(second, 10);
    assert_eq!(ranges_read(&proxy), [expected[0], (first, first + 9), expected[1], expected[2]]);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn two_versions_of_an_object_are_never_mixed() {
    let site = Prefix::fresh().site();
    let reader = site.place.open(&site.put("file", b"old old")).unwrap();
    reader.read_at(0, &mut [0; 3]).unwrap();
    site.put("file", b"new new");
    assert_says(&failure(reader.read_at(4, &mut [0; 3])), "changed while it was being read");
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn the_instance_role_is_used_on_request() {
    let prefix = Prefix::fresh();
    let service = Proxy::without_server();
    let keys = format!(
        r#"{{"AccessKeyId": "{}", "SecretAccessKey": "{}", "Token": "",
            "Expiration": "2999-01-01T00:00:00Z"}}"#,
        prefix.key, prefix.secret
    );
    service.set_rule(move |request| {
        let body = if request.target.ends_with("/role") { &keys } else { "role" };
        Fault::Answer(200, &[], body.into())
    });
    let site = prefix.site_with(&[
        ("AWS_ACCESS_KEY_ID", ""),
        ("AWS_SECRET_ACCESS_KEY", ""),
        ("AWS_EC2_METADATA_SERVICE_ENDPOINT", &service.endpoint()),
        ("TERCET_S3_INSTANCE_ROLE", "true"),
    ]);
    site.put("file", b"bytes");
    site.assert_holds("file", b"bytes");
    assert_eq!(service.requests().len(), 3, "a token, the role's name, and its keys");
}
