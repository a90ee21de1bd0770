//! A real server behind a faulty proxy: the result is right, or the failure is clear.

use std::collections::HashSet;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tercet_store::ErrorKind;

use crate::proxy::{Fault, Request};
use crate::server::Prefix;
use crate::site::{MIB, assert_says, failure, noise};

/// Gives `fault` to the first try of every request that a pack and an unpack make.
fn survives_on_every_request(fault: Fault) {
    let prefix = Prefix::fresh();
    let (proxy, site) = prefix.behind_proxy("30");
    let mut seen = HashSet::new();
    proxy.set_rule(move |request| {
        // A resumed read starts elsewhere, but ends at the same byte.
        let end = request.header("range").and_then(|range| range.split('-').nth(1));
        let is_new = seen.insert(format!("{} {} {end:?}", request.method, request.target));
        if is_new { fault.clone() } else { Fault::None }
    });
    site.place.prepare().unwrap();
    let lock = site.place.lock("lock".as_ref()).unwrap();
    for (name, bytes) in [("short", noise(1000)), ("long", noise(17 * MIB))] {
        site.put(name, &bytes);
        site.assert_holds(name, &bytes);
    }
    lock.confirm().unwrap();
    site.place.remove("short".as_ref()).unwrap();
    drop(lock);
    assert_eq!(prefix.site().names(), ["long"]);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn unavailable_answers_pass() {
    survives_on_every_request(Fault::Unavailable);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn cut_requests_pass() {
    survives_on_every_request(Fault::CutRequest);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn cut_answers_pass() {
    survives_on_every_request(Fault::CutAnswer);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn lost_answers_pass() {
    survives_on_every_request(Fault::LoseAnswer);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn stalls_pass() {
    let (proxy, site) = Prefix::fresh().behind_proxy("15");
    let bytes = noise(9 * MIB);
    proxy.once(Fault::Stall, Request::is_part);
    site.put("file", &bytes);
    assert!(proxy.requests().iter().filter(|request| request.is_part()).count() > 2);
    proxy.once(Fault::StallAnswer, |request| request.header("range").is_some());
    site.assert_holds("file", &bytes);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn an_error_under_a_good_status_passes() {
    let (proxy, site) = Prefix::fresh().behind_proxy("30");
    let error = "<Error><Code>InternalError</Code></Error>";
    proxy.once(Fault::Answer(200, &[], error.into()), Request::is_completion);
    let bytes = noise(9 * MIB);
    site.put("file", &bytes);
    site.assert_holds("file", &bytes);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_completion_is_recognised_when_its_repeat_finds_no_upload() {
    let (proxy, site) = Prefix::fresh().behind_proxy("30");
    let gone = || Fault::Answer(404, &[], "<Code>NoSuchUpload</Code>".into());
    for (name, first, completes) in
        [("a", Fault::LoseAnswer, true), ("b", Fault::CutRequest, false)]
    {
        let mut first = Some(first);
        proxy.set_rule(move |request| {
            if request.is_completion() { first.take().unwrap_or_else(gone) } else { Fault::None }
        });
        assert_eq!(site.try_put(name, &noise(9 * MIB)).is_ok(), completes);
    }
    assert_eq!(site.names(), ["a"]);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_cut_download_resumes_where_it_was() {
    let (prefix, bytes) = (Prefix::fresh(), noise(4 * MIB));
    let file = prefix.site().put("file", &bytes);
    let (proxy, site) = prefix.behind_proxy("30");
    proxy.set_rule(|request| if request.number < 6 { Fault::CutAnswer } else { Fault::None });
    assert!(site.try_get(&file).unwrap() == bytes);
    let last = proxy.requests().pop().unwrap();
    let rest = format!("bytes={}-{}", bytes.len() - bytes.len() / 64, bytes.len() - 1);
    assert_eq!(last.header("range"), Some(&*rest));
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn an_upload_may_take_longer_than_the_timeout() {
    // A socket left to itself would swallow all of this at once, and then look stalled.
    let (prefix, bytes) = (Prefix::fresh(), noise(3 * MIB));
    let (proxy, site) = prefix.behind_proxy("8");
    proxy.always(Fault::TrickleRequest(Duration::from_millis(100)));
    site.put("file", &bytes);
    prefix.site().assert_holds("file", &bytes);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_download_may_take_longer_than_the_timeout() {
    let (prefix, bytes) = (Prefix::fresh(), noise(MIB));
    let file = prefix.site().put("file", &bytes);
    let (proxy, site) = prefix.behind_proxy("5");
    proxy.always(Fault::TrickleAnswer(Duration::from_millis(300)));
    assert!(site.try_get(&file).unwrap() == bytes);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn an_upload_that_keeps_failing_is_reported_and_aborted() {
    let prefix = Prefix::fresh();
    let (proxy, site) = prefix.behind_proxy("5");
    let second_part = |request: &Request| request.target.contains("partNumber=2&");
    proxy.set_rule(
        move |request| if second_part(request) { Fault::Unavailable } else { Fault::None },
    );
    let error = failure(site.try_put("file", &noise(17 * MIB)));
    assert_eq!(error.kind(), ErrorKind::Unreachable);
    assert_says(&error, &format!("cannot write {}/file", prefix.address()));
    assert_eq!((prefix.site().names().len(), prefix.open_uploads()), (0, 0));
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn cancelling_ends_waits_and_still_cleans_up() {
    let prefix = Prefix::fresh();
    // Without the cancellation, the stall would outlast any test run.
    let (proxy, site) = prefix.behind_proxy("86400");
    let lock = site.place.lock("lock".as_ref()).unwrap();
    site.put("finished", b"x");
    let cancel = site.settings.cancel.clone();
    proxy.set_rule(move |request| {
        cancel.fetch_or(request.is_part(), Ordering::Relaxed);
        if request.is_part() { Fault::Stall } else { Fault::None }
    });
    let written = site.try_put("file", &noise(20 * MIB));
    assert_eq!(failure(written).kind(), ErrorKind::Cancelled);
    assert_eq!(failure(site.try_put("late", b"x")).kind(), ErrorKind::Cancelled);
    site.place.remove("finished".as_ref()).unwrap();
    drop(lock);
    assert_eq!((prefix.site().names().len(), prefix.open_uploads()), (0, 0));
}
