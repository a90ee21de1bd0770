//! S3 as real providers speak it. A proxy gives the answers that each of them documents.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::Duration;

use tercet_store::{ErrorKind, Listed, Result};

use crate::proxy::{Fault, Proxy};
use crate::server::Prefix;
use crate::site::{MIB, Site, assert_says, failure, noise};

fn stand_in(answer: Fault) -> (Proxy, Site) {
    let proxy = Proxy::without_server();
    proxy.always(answer);
    let site = Prefix::at_stand_in(&proxy).site();
    (proxy, site)
}

/// Reads a thousand ranges of one object. Returns the first result.
fn read_many(site: &Site) -> Result<usize> {
    let reader = site.place.open(&Listed { name: "a file".into(), len: 4000 }).unwrap();
    let mut results: Vec<_> = (0..1000).map(|n| reader.read_at(n * 4, &mut [0; 4])).collect();
    results.swap_remove(0)
}

#[test]
fn a_range_with_status_200_is_accepted() {
    let (_proxy, site) =
        stand_in(Fault::Answer(200, &["content-range: bytes 2-5/9"], "cdef".into()));
    let reader = site.place.open(&Listed { name: "file".into(), len: 9 }).unwrap();
    let mut bytes = [0; 4];
    assert_eq!((reader.read_at(2, &mut bytes).unwrap(), &bytes), (4, b"cdef"));
}

#[test]
fn a_server_that_ignores_ranges_is_not_asked_for_each_one() {
    let (proxy, site) = stand_in(Fault::Answer(200, &[], "x".repeat(4000)));
    assert_eq!(failure(read_many(&site)).kind(), ErrorKind::Unreachable);
    assert_eq!(proxy.requests().len(), 5);
}

#[test]
fn an_archived_object_costs_one_request_and_comes_with_the_command_to_thaw_it() {
    let (proxy, site) = stand_in(Fault::Answer(403, &[], "<Code>InvalidObjectState</Code>".into()));
    let error = failure(read_many(&site));
    assert_eq!(error.kind(), ErrorKind::Archived);
    assert_says(&error, "aws s3api restore-object");
    assert_says(&error, "--bucket bucket --key 'prefix/a file'");
    assert_eq!(proxy.requests().len(), 1);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_bucket_with_object_lock_gets_checksums() {
    let (proxy, site) = Prefix::fresh().behind_proxy("30");
    let refusal = "<Error><Code>InvalidRequest</Code><Message>Content-MD5 OR x-amz-checksum- HTTP \
                   header is required for Put Object requests with Object Lock parameters</Message>";
    proxy.set_rule(|request| match (&*request.method, request.header("content-md5")) {
        ("PUT", None) => Fault::Answer(400, &[], refusal.into()),
        // Amazon refuses a checksum that is not signed. The server checks the signature itself.
        ("PUT", _) if !request.header("authorization").unwrap().contains("content-md5") => {
            Fault::Answer(403, &[], "<Error><Code>AccessDenied</Code></Error>".into())
        }
        _ => Fault::None,
    });
    site.put("short", b"abc");
    let sent = proxy.requests().pop().unwrap();
    assert_eq!(sent.header("content-md5"), Some("kAFQmDzST7DWlj99KOF/cg=="));
    site.place.lock("lock".as_ref()).unwrap().confirm().unwrap();
    let bytes = noise(9 * MIB);
    site.put("long", &bytes);
    site.assert_holds("long", &bytes);
}

#[test]
fn a_lease_is_taken_over_where_a_quoted_e_tag_never_matches() {
    let proxy = Proxy::without_server();
    let headers = &["etag: \"abc\"", "last-modified: Mon, 01 Jan 2001 00:00:00 GMT"];
    proxy.set_rule(|request| match (&*request.method, request.header("if-match")) {
        ("GET", _) => Fault::Answer(200, headers, "tercet-lease 1 2 3 60 0\n".into()),
        (_, Some("abc")) => Fault::Answer(200, headers, String::new()),
        _ => Fault::Answer(412, &[], String::new()),
    });
    // The stand-in keeps no state, so the lease never reads back as taken.
    failure(Prefix::at_stand_in(&proxy).site().place.lock("lock".as_ref()));
    let requests = proxy.requests();
    let conditions: Vec<_> = requests[1..3].iter().map(|put| put.header("if-match")).collect();
    assert_eq!(conditions, [Some("\"abc\""), Some("abc")]);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn an_internal_error_under_status_200_is_retried_like_a_500() {
    let (proxy, site) = Prefix::fresh().behind_proxy("60");
    let mut failures = 0..6;
    proxy.set_rule(move |request| match request.is_completion() && failures.next().is_some() {
        true => Fault::Answer(200, &[], "  <Error><Code>InternalError</Code></Error>".into()),
        false => Fault::None,
    });
    let bytes = noise(9 * MIB);
    site.put("file", &bytes);
    site.assert_holds("file", &bytes);
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_server_that_is_silent_while_it_joins_the_parts_is_waited_for() {
    let (proxy, site) = Prefix::fresh().behind_proxy("10");
    proxy.set_rule(|request| {
        // Any other request would be repeated after two seconds.
        thread::sleep(Duration::from_secs(if request.is_completion() { 3 } else { 0 }));
        Fault::None
    });
    site.put("file", &noise(9 * MIB));
    assert_eq!(proxy.requests().iter().filter(|request| request.is_completion()).count(), 1);
}

/// `rclone serve s3` over TLS, with a new self-signed certificate.
struct TlsServer {
    child: Child,
    port: u16,
    folder: tempfile::TempDir,
}

impl TlsServer {
    fn start(names: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(folder.path().join("data/bucket")).unwrap();
        let command = |program: &str, arguments: &str| {
            let mut command = Command::new(program);
            command.args(arguments.split(' ')).current_dir(&folder).stderr(Stdio::null());
            command
        };
        let request =
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert";
        assert!(command("openssl", request).args(names).status().unwrap().success());
        let port =
            TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap().local_addr().unwrap().port();
        let serve =
            format!("serve s3 --config= --cert cert --key key --addr 127.0.0.1:{port} data");
        let mut child = command("rclone", &serve).spawn().unwrap();
        while TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err() {
            assert_eq!(child.try_wait().unwrap(), None);
            thread::sleep(Duration::from_millis(50));
        }
        Self { child, port, folder }
    }

    fn list_trusting(&self, folder: &Path) -> Result<Vec<Listed>> {
        let [bucket, key, secret, name] = ["bucket", "id", "secret", "prefix"].map(Into::into);
        let endpoint = format!("https://127.0.0.1:{}", self.port);
        let bundle = folder.join("cert");
        let prefix = Prefix { endpoint, bucket, key, secret, name };
        prefix.site_with(&[("AWS_CA_BUNDLE", bundle.to_str().unwrap())]).place.list()
    }
}

impl Drop for TlsServer {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

#[test]
#[ignore = "needs .ci/with-servers"]
fn a_self_signed_certificate_is_trusted_if_it_is_in_the_bundle_and_names_the_host() {
    let [alternative_name, common_name, other_name, overridden_name] = [
        &["-subj", "/CN=store", "-addext", "subjectAltName=IP:127.0.0.1"][..],
        &["-subj", "/CN=127.0.0.1"],
        &["-subj", "/CN=store"],
        &["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=DNS:store.example"],
    ]
    .map(TlsServer::start);
    for server in [&alternative_name, &common_name] {
        assert_eq!(server.list_trusting(server.folder.path()).unwrap(), []);
        assert_says(&failure(server.list_trusting(other_name.folder.path())), "is not trusted");
    }
    for server in [&other_name, &overridden_name] {
        assert_says(&failure(server.list_trusting(server.folder.path())), "is not trusted");
    }
}
