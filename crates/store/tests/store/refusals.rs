//! Stores that are down, refuse or talk nonsense. A proxy alone plays them, so no server is needed.

use std::sync::atomic::Ordering;

use tercet_store::{ErrorKind, Listed, Settings};

use crate::proxy::{Fault, Proxy};
use crate::server::Prefix;
use crate::site::{MIB, Site, assert_says, failure, noise, parse};

fn stand_in(fault: Fault, overrides: &[(&str, &str)]) -> (Proxy, Site) {
    let proxy = Proxy::without_server();
    proxy.always(fault);
    let site = Prefix::at_stand_in(&proxy).site_with(overrides);
    (proxy, site)
}

fn file(len: usize) -> Listed {
    Listed { name: "file".into(), len: len as u64 }
}

#[test]
fn a_store_that_stays_down_is_given_up_on_once() {
    for fault in [Fault::Unavailable, Fault::CutRequest, Fault::Stall] {
        let (proxy, site) = stand_in(fault, &[("TERCET_S3_TIMEOUT", "1")]);
        let first = failure(site.place.list());
        assert_says(&first, &format!("cannot list s3://bucket/prefix: {}", proxy.endpoint()));
        assert_says(&first, "TERCET_S3_TIMEOUT");

        let later = [
            failure(site.try_get(&file(10))),
            failure(site.try_put("file", &noise(9 * MIB))),
            failure(site.place.lock("lock".as_ref())),
        ];
        for error in later.iter().chain([&first]) {
            assert_eq!(error.kind(), ErrorKind::Unreachable, "{error}");
        }
        assert!(proxy.requests().iter().all(|request| request.target.contains("list-type")));
    }
}

#[test]
fn cleaning_up_after_an_outage_is_tried_once() {
    let (proxy, site) = stand_in(Fault::Stall, &[("TERCET_S3_TIMEOUT", "3")]);
    failure(site.place.list());
    for name in ["first", "second"] {
        assert_eq!(failure(site.place.remove(name.as_ref())).kind(), ErrorKind::Unreachable);
    }
    assert!(proxy.requests().iter().all(|request| !request.target.ends_with("second")));
}

#[test]
fn cancelling_ends_a_read() {
    let (proxy, site) = stand_in(Fault::Stall, &[("TERCET_S3_TIMEOUT", "86400")]);
    let cancel = site.settings.cancel.clone();
    proxy.set_rule(move |_| {
        cancel.store(true, Ordering::Relaxed);
        Fault::Stall
    });
    let reader = site.place.open(&file(100)).unwrap();
    reader.prefetch(0..100);
    assert_eq!(failure(reader.read_at(0, &mut [0; 10])).kind(), ErrorKind::Cancelled);
}

#[test]
fn refusals_are_explained_without_a_retry_or_the_servers_words() {
    let cases = [
        (404, "NoSuchBucket", ErrorKind::NotFound, "create it first"),
        (403, "AccessDenied", ErrorKind::PermissionDenied, "permissions"),
        (403, "RequestTimeTooSkewed", ErrorKind::Config, "clock"),
        (400, "ExpiredToken", ErrorKind::Config, "new session token"),
        (301, "PermanentRedirect", ErrorKind::Config, "set the region to eu-north-1"),
        (307, "TemporaryRedirect", ErrorKind::Config, "set the region to eu-north-1"),
        (507, "XMinioStorageFull", ErrorKind::Full, "free some space"),
        (405, "MethodNotAllowed", ErrorKind::Other, "MethodNotAllowed"),
    ];
    for (status, code, kind, advice) in cases {
        let headers = &["x-amz-bucket-region: eu-north-1", "location: /elsewhere"];
        let body = format!("<Error><Code>{code}</Code><Message>KEY-ID TOKEN</Message></Error>");
        let (proxy, site) =
            stand_in(Fault::Answer(status, headers, body), &[("AWS_SESSION_TOKEN", "TOKEN")]);
        let error = failure(site.place.prepare());
        assert_eq!(error.kind(), kind);
        assert_says(&error, advice);
        assert!(["KEY-ID", "SECRET-KEY", "TOKEN"].iter().all(|s| !error.to_string().contains(s)));
        let [request] = &proxy.requests()[..] else { panic!("{code} was retried or followed") };
        assert_eq!(request.header("x-amz-security-token"), Some("TOKEN"));
    }
}

#[test]
fn a_server_that_is_not_s3_is_named_as_such() {
    let (_proxy, site) = stand_in(Fault::Answer(200, &[], "Welcome!".into()), &[]);
    for error in [failure(site.try_get(&file(100))), failure(site.try_put("file", &noise(9 * MIB)))]
    {
        assert_says(&error, "does not answer as an S3 server does");
    }
}

#[test]
fn a_range_of_the_wrong_length_is_not_believed() {
    for body in ["", "too long"] {
        let answer = Fault::Answer(206, &["content-range: bytes 0-3/4"], body.into());
        let (_proxy, site) = stand_in(answer, &[("TERCET_S3_TIMEOUT", "1")]);
        assert_says(&failure(site.try_get(&file(4))), "cannot read s3://bucket/prefix/file");
    }
}

#[test]
fn a_listing_skips_the_folder_marker_and_cannot_loop() {
    let listing = |more: &str| {
        let entries = ["prefix/", "prefix/file"].map(|key| {
            let time = "<LastModified>2020-01-01T00:00:00Z</LastModified>";
            format!("<Contents><Key>{key}</Key><Size>0</Size>{time}</Contents>")
        });
        let body = format!("<ListBucketResult>{}{more}</ListBucketResult>", entries.concat());
        Fault::Answer(200, &[], body)
    };
    let (proxy, site) = stand_in(listing(""), &[]);
    assert_eq!(site.names(), ["file"]);
    proxy.always(listing("<NextContinuationToken>again</NextContinuationToken>"));
    assert_says(&failure(site.place.list()), "never ends");
}

#[test]
fn announcing_a_huge_file_fetches_a_bounded_part() {
    let (proxy, site) = stand_in(Fault::Answer(403, &[], String::new()), &[]);
    let reader = site.place.open(&Listed { name: "file".into(), len: u64::MAX }).unwrap();
    reader.prefetch(0..u64::MAX);
    assert_eq!(
        failure(reader.read_at(u64::MAX - 1, &mut [0; 9])).kind(),
        ErrorKind::PermissionDenied
    );
    assert!(proxy.requests().len() <= 20);
}

#[test]
fn without_keys_nothing_is_contacted() {
    let proxy = Proxy::without_server();
    let environment = Prefix::at_stand_in(&proxy).environment(&[
        ("AWS_ACCESS_KEY_ID", ""),
        ("AWS_SECRET_ACCESS_KEY", ""),
        ("AWS_EC2_METADATA_SERVICE_ENDPOINT", &proxy.endpoint()),
    ]);
    let error = failure(environment.connect(&parse("s3://bucket/prefix"), &Settings::default()));
    assert_eq!(error.kind(), ErrorKind::Config);
    assert_says(&error, "cannot use s3://bucket/prefix: no keys were found");
    assert_eq!(proxy.requests().len(), 0);
}

#[test]
fn connecting_and_opening_make_no_request() {
    let (proxy, site) = stand_in(Fault::Unavailable, &[]);
    drop((site.place.open(&file(10)).unwrap(), site.create("file"), site.place.medium().unwrap()));
    assert_eq!(proxy.requests().len(), 0);
    assert!(!format!("{:?}", site.environment).contains("SECRET-KEY"));
}
