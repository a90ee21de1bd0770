//! What a program can learn from an error or a warning without reading its message.

use std::error::Error as _;
use std::{fs, io};

use tercet_archive::{
    Advice, Channel, Codec, Control, ErrorKind, FlagForm, IoKind, PackAdvice, PackOptions,
    RepairOptions, RepairReport, Role, Scheme, Selection, Set, UnpackOptions, UnpackReport, pack,
    repair,
};

use crate::support::{Log, Scratch};

fn packed() -> Scratch {
    let scratch = Scratch::new();
    pack(&[scratch.path("in")], &scratch.two_of_three(), &Control::default()).unwrap();
    scratch
}

fn open(scratch: &Scratch, control: &Control) -> Set {
    Set::open(&scratch.places(), &Selection::default(), control).unwrap()
}

#[test]
fn an_error_has_its_path_and_its_cause() {
    let scratch = Scratch::new();
    let error =
        pack(&[scratch.path("typo")], &scratch.two_of_three(), &Control::default()).unwrap_err();
    assert_eq!((error.kind(), error.io_kind()), (ErrorKind::NotFound, Some(IoKind::NotFound)));
    assert_eq!(error.path(), Some(&*scratch.path("typo")));
    let cause = error.source().unwrap().downcast_ref::<io::Error>().unwrap();
    assert_eq!(cause.kind(), io::ErrorKind::NotFound);
}

#[test]
fn a_full_disk_a_refused_permission_and_a_lost_server_differ() {
    struct Failing(io::ErrorKind);
    impl io::Write for Failing {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(self.0.into())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let scratch = packed();
    let mut options = UnpackOptions::default();
    options.only.push("a".into());
    for (cause, expected) in [
        (io::ErrorKind::StorageFull, IoKind::StorageFull),
        (io::ErrorKind::PermissionDenied, IoKind::PermissionDenied),
        (io::ErrorKind::HostUnreachable, IoKind::Unreachable),
    ] {
        let set = open(&scratch, &Control::default());
        let error = set.unpack_to_writer(Failing(cause), &options).unwrap_err();
        assert_eq!((error.kind(), error.io_kind()), (ErrorKind::Io, Some(expected)));
    }
}

#[test]
fn advice_is_a_value_and_the_message_names_no_flag() {
    let scratch = packed();
    let error =
        pack(&[scratch.path("in")], &scratch.two_of_three(), &Control::default()).unwrap_err();
    assert_eq!(error.advice(), [Advice::Pack(PackAdvice::ReplaceOrRename)]);
    assert!(!error.to_string().contains(" --"), "{error}");
}

#[test]
fn a_partly_failed_unpack_yields_its_report_and_names_the_file() {
    let (scratch, (control, log)) = (packed(), Log::control());
    fs::create_dir_all(scratch.path("out/in")).unwrap();
    fs::write(scratch.path("out/in/a"), "mine").unwrap();
    let error = open(&scratch, &control)
        .unpack(scratch.path("out"), &UnpackOptions::default())
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Exists);
    let restored = error.partial_report::<UnpackReport>().unwrap().contents;
    assert_eq!((restored.files, restored.bytes), (1, 6));
    let taken = scratch.path("out/in/a");
    assert!(log.notices.lock().unwrap().iter().any(|notice| notice.path() == Some(&*taken)));
}

#[test]
fn a_partly_failed_repair_yields_its_report() {
    let scratch = packed();
    let [a, b, c] = scratch.places();
    fs::remove_dir_all(c).unwrap();
    fs::remove_file(a.join("in.manifest")).unwrap();
    let outcome =
        repair(&[&a, &b], &Selection::default(), &RepairOptions::default(), &Control::default());
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Incomplete);
    assert_eq!(error.partial_report::<RepairReport>().unwrap().manifests.len(), 1);
}

#[test]
fn too_few_pieces_names_the_missing_channels() -> tercet_archive::Result<()> {
    let (scratch, control) = (Scratch::new(), Control::default());
    let mut options = PackOptions::new([scratch.path("open")]);
    options.named_places.core.push(scratch.path("token").into());
    options.codec = Some(Codec::new(Scheme::Mv2, 8, FlagForm::Binary, 2)?);
    pack(&[scratch.path("in")], &options, &control)?;
    let set = Set::open(&options.places, &Selection::default(), &control)?;
    let error = set.unpack(scratch.path("out"), &UnpackOptions::default()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooFewPieces);
    assert_eq!(error.missing_pieces(), [Role::Channel(Channel::Core)]);
    Ok(())
}
