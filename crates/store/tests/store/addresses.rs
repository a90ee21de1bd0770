//! Which texts are addresses, and that each comes back from its own spelling.

use tercet_platform::path::from_bytes;
use tercet_store::{Address, ErrorKind};

use crate::site::{assert_says, failure, parse};

#[test]
fn paths_are_local_whatever_they_hold() {
    for text in [
        &b"."[..],
        b"/mnt/usb",
        b"backup-12:30",
        b"2026-01-01T09:30:00",
        b"9:30",
        b"Rome: day 1",
        b"a/b:c",
        b"./s3://x",
        b"a b://c",
        b"\xff?profile=x",
    ] {
        let text = &*from_bytes(text);
        assert_eq!(Address::parse(text).unwrap(), Address::Local(text.into()));
        assert_eq!(Address::Local(text.into()).to_os_string(), text);
    }
}

#[test]
fn a_path_that_looks_like_a_url_stays_a_path() {
    let address = Address::Local("s3://bucket".into());
    assert_eq!(Address::parse(&address.to_os_string()).unwrap().absolute(), address.absolute());
}

#[test]
fn other_urls_are_refused_without_quoting_them() {
    for text in ["", "https://user:SECRET@host/x", "gs://bucket"] {
        let error = failure(Address::parse(text.as_ref()));
        assert_eq!(error.kind(), ErrorKind::Invalid);
        assert!(!error.to_string().contains("SECRET"));
    }
}

#[test]
fn scp_and_restic_addresses_are_refused_with_the_url_to_use() {
    for (text, url) in [
        ("me@host:/srv/set", "sftp://me@host/srv/set"),
        ("me@host:set", "sftp://me@host/~/set"),
        ("me@host:~/set", "sftp://me@host/~/set"),
        ("sftp:host:/srv/set", "sftp://host/srv/set"),
        ("mydrive:photos", "rclone:mydrive:photos"),
        ("b2:bucket/2026", "rclone:b2:bucket/2026"),
        ("b2:2024-photos", "rclone:b2:2024-photos"),
        ("s3:24/x", "rclone:s3:24/x"),
    ] {
        assert_says(&failure(Address::parse(text.as_ref())), &format!("write {url},"));
    }
    for text in ["./me@host:set", "/mnt/me@host:set", "./rclone:drive:set", "lunch @ 12:30"] {
        assert_eq!(parse(text), Address::Local(text.into()));
    }
}

#[test]
fn the_parent_of_a_bare_name_is_this_folder() {
    assert_eq!(parse("set.core").parent_and_name(), Some((parse("."), "set.core".into())));
    assert_eq!(parse("/").parent_and_name(), None);
}

#[test]
#[cfg(unix)]
fn one_folder_has_one_absolute_address() {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(".", folder.path().join("link")).unwrap();
    let absolute = |name| Address::Local(folder.path().join(name)).absolute();
    assert_eq!(absolute("link/./missing"), absolute("missing"));
}

#[test]
#[cfg(not(feature = "s3"))]
fn a_build_without_buckets_says_so() {
    assert_says(&failure(Address::parse("s3://bucket".as_ref())), "the s3 feature");
}

#[cfg(feature = "s3")]
mod buckets {
    use super::*;

    #[test]
    fn have_one_spelling() {
        for (text, spelling) in [
            ("s3://bucket", "s3://bucket"),
            ("S3://bucket/", "s3://bucket"),
            ("s3://my.bucket/a b/ü//", "s3://my.bucket/a b/ü"),
            ("s3://bucket/?profile=work", "s3://bucket?profile=work"),
        ] {
            assert_eq!(parse(text).to_os_string(), spelling);
            assert_eq!(parse(spelling), parse(text));
        }
    }

    #[test]
    fn keep_their_profile_up_and_down() {
        let file = parse("s3://bucket/a/set.core?profile=work");
        let (place, name) = file.parent_and_name().unwrap();
        assert_eq!(place, parse("s3://bucket/a?profile=work"));
        assert_eq!(place.child_display(&name), file.to_string());
        assert_eq!(parse("s3://bucket").parent_and_name(), None);
    }

    #[test]
    fn hold_no_endpoint_or_key() {
        for text in [
            "s3://",
            "s3://../x",
            "s3://KEY:SECRET@bucket/x",
            "s3://SECRET.example:9000/x",
            "s3://bucket?endpoint=SECRET",
            "s3://bucket?profile=work&secret=SECRET",
            "s3://bucket?profile=",
            "s3://bucket/a/../SECRET",
            "s3://bucket//SECRET",
            "s3://bucket/SECRET\n",
        ] {
            let error = failure(Address::parse(text.as_ref()));
            assert_eq!(error.kind(), ErrorKind::Invalid, "{text}");
            assert_says(&error, "s3://");
            assert!(!error.to_string().contains("SECRET"));
        }
    }
}

#[cfg(feature = "sftp")]
mod servers_and_remotes {
    use super::*;

    #[test]
    fn have_one_spelling() {
        for (text, spelling) in [
            ("SFTP://host/", "sftp://host/"),
            ("sftp://me@corp@host:2222//a b/./ü/", "sftp://me@corp@host:2222/a b/ü"),
            (r"sftp://OFFICE\me@host/x", r"sftp://OFFICE\me@host/x"),
            ("sftp://OFFICE%5cme@host/x", r"sftp://OFFICE\me@host/x"),
            ("sftp://José Luis#a%2Fb%3A%25@büro+1/x", "sftp://José Luis#a%2Fb%3A%25@büro+1/x"),
            ("sftp://[fe80::1%eth0]:22/x", "sftp://[fe80::1%eth0]:22/x"),
            ("sftp://[::1]/~/set", "sftp://[::1]/~/set"),
            ("sftp://[::1]:22/set", "sftp://[::1]:22/set"),
            ("rclone:drive:", "rclone:drive:"),
            ("rclone:my drive:a//b:c/", "rclone:my drive:a/b:c"),
            ("rclone:nas:/srv", "rclone:nas:/srv"),
        ] {
            assert_eq!(parse(text).to_os_string(), spelling);
            assert_eq!(parse(spelling), parse(text));
            assert!(parse(text).needs_explicit_naming());
        }
    }

    #[test]
    fn have_parents_up_to_their_top() {
        for top in ["sftp://host/", "rclone:drive:", "rclone:nas:/"] {
            let file = parse(&format!("{top}set.core"));
            assert_eq!(file.parent_and_name(), Some((parse(top), "set.core".into())));
            assert_eq!(parse(top).child_display("set.core".as_ref()), file.to_string());
            assert_eq!(parse(top).parent_and_name(), None);
        }
    }

    #[test]
    fn hold_no_option_shell_syntax_or_secret() {
        for text in [
            "sftp://",
            "sftp://host",
            "sftp://-v/set",
            "sftp://-v@host/set",
            "sftp://%2Dv@host/set",
            "sftp://a -v@host/set",
            "sftp://a%0Ab@host/set",
            "sftp://a%60b@host/set",
            r"sftp://a\@host/set",
            "sftp://%FF@host/set",
            "sftp://[::1%a;b]/set",
            "sftp://a;b/set",
            "sftp://a$b@host/set",
            "sftp://a b/set",
            "sftp://me:SECRET@host/set",
            "sftp://host:0/set",
            "sftp://host:/set",
            "sftp://[host]/set",
            "sftp://host/a/../b",
            "sftp://host/a\nb",
            "rclone:drive",
            "rclone::local:/srv",
            "rclone:-v:set",
            "rclone:drive,token=SECRET:set",
        ] {
            let error = failure(Address::parse(text.as_ref()));
            assert_eq!(error.kind(), ErrorKind::Invalid, "{text}");
            assert!(!error.to_string().contains("SECRET"));
        }
    }
}
