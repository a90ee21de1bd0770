//! One bad file for each rejection rule, in `tests/rejected/`. A new case is written there by
//! running these tests with `TERCET_FREEZE=1`. `snapshots/rejected.txt` has the reason that is given
//! for each.

use tercet_format::limits::{MAX_PLAIN_LEN, SHARD_LEN};
use tercet_format::{
    Argon2Costs, Content, Cut, Descriptor, End, Entry, EntryKind, Envelope, EnvelopeKind, Extent,
    Manifest, Metadata, PieceEntry, Position, ReadStatus, RecordHeader, RecordKind, Seal, SetId,
    Totals, VolumeMark, Xattr,
};

use crate::support::forge::{Forge, entry, file};
use crate::support::records::{alter_envelope, mark_len, records};
use crate::support::{Sandbox, repository};

type Case = (&'static str, Vec<u8>);

fn plain_set(forge: Forge) -> Vec<u8> {
    forge.shard(vec![file("a", 3)]).finish()
}

fn with_descriptor(change: impl FnOnce(&mut Descriptor)) -> Vec<u8> {
    plain_set(Forge::with(change))
}

/// Nothing but a head, as intact record headers would make up for it.
fn head(change: impl FnOnce(&mut VolumeMark)) -> Vec<u8> {
    let mut mark = Forge::new().mark;
    change(&mut mark);
    Envelope::wrap(EnvelopeKind::Head, &mark, &Forge::keys())
}

fn altered_head(change: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let mut bytes = head(|_| ());
    alter_envelope(&mut bytes, change);
    bytes
}

fn manifest(pieces: Vec<PieceEntry>) -> Vec<u8> {
    let VolumeMark { id, descriptor, .. } = Forge::new().mark;
    Envelope::wrap(
        EnvelopeKind::Manifest,
        &Manifest { id, descriptor, together: true, pieces },
        &Forge::keys(),
    )
}

fn with_headers(tamper: fn(&mut RecordHeader)) -> Vec<u8> {
    let mut forge = Forge::new();
    forge.tamper = tamper;
    plain_set(forge)
}

/// Without its marks, so that the reason for refusing a header is all there is to tell.
fn bare_records(tamper: fn(&mut RecordHeader)) -> Vec<u8> {
    let bytes = with_headers(tamper);
    bytes[mark_len(&bytes)..bytes.len() - mark_len(&bytes)].to_vec()
}

fn edited(change: impl FnOnce(&mut Vec<u8>, usize)) -> Vec<u8> {
    let mut bytes = plain_set(Forge::new());
    let first_header = records(&bytes)[0].range.start;
    change(&mut bytes, first_header);
    bytes
}

fn of_entries(entries: Vec<Entry>) -> Vec<u8> {
    Forge::new().shard(entries).finish()
}

fn of_metadata(metadata: Metadata) -> Vec<u8> {
    of_entries(vec![Entry { metadata, ..file("a", 0) }])
}

fn segment(size: u64, end: u64, status: ReadStatus, extents: &[(u64, u32)]) -> Entry {
    let extents = extents.iter().map(|&(offset, len)| Extent { offset, len }).collect();
    entry("a", EntryKind::File(Content { size, start: 0, end, status, extents }))
}

fn of_plain(change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    Forge::new().shard_with(vec![file("a", 3)], change).finish()
}

fn of_frame(frame: &[u8]) -> Vec<u8> {
    Forge::new().record(RecordKind::Files, true, frame).finish()
}

fn of_stream(shards: &[&[u8]], data_len: u64) -> Vec<u8> {
    let forge =
        shards.iter().fold(Forge::new(), |forge, shard| forge.record_of(RecordKind::Stream, shard));
    let totals = Totals { entries: 1, files: 1, hard_links: 0, data_len };
    let end = End { stream: true, catalogue: forge.next, totals };
    forge.end(&end.encode())
}

fn identity_cases() -> Vec<Case> {
    let costs = |memory_kib, passes, parallelism| {
        let seal = Seal::Passphrase {
            costs: Argon2Costs { memory_kib, passes, parallelism },
            check: [0; 16],
        };
        with_descriptor(|d| d.params.seal = seal)
    };
    let scheme = |text: &str, width, unary, rounds| {
        with_descriptor(|d| {
            d.params.coding = tercet_format::Coding { scheme: text.into(), width, unary, rounds }
        })
    };
    let mut with_share =
        Forge::with(|d| d.share_hashes = vec![tercet_format::share_hash(&[5; 32])]);
    with_share.mark.share = [5; 32];
    let misfit = Forge::with(|d| {
        (d.params.seal, d.params.pieces) = (Seal::Shares, 2);
        d.share_hashes.push([9; 32]);
    });
    let long_scheme = Forge::with(|d| d.params.coding.scheme = "x".repeat(8193)).mark;
    vec![
        ("newer-version", altered_head(|bytes| bytes[8] = 2)),
        ("version-zero", altered_head(|bytes| bytes[8] = 0)),
        ("envelope-checksum", head(|_| ()).iter().map(|byte| byte & !0x20).collect()),
        ("unknown-variant", altered_head(|bytes| bytes[64] = 7)),
        ("huge-length", altered_head(|bytes| bytes[68..76].fill(0xff))),
        ("false-id", head(|mark| mark.id = SetId([3; 32]))),
        ("false-share", head(|mark| mark.share = [3; 32])),
        ("volume-zero", head(|mark| mark.volume = 0)),
        ("volume-size", head(|mark| mark.volume_size = 100)),
        ("volume-offsets", head(|mark| mark.start = 5)),
        ("manifest-pieces", manifest(vec![])),
        ("too-many-pieces", with_descriptor(|d| d.params.pieces = 65)),
        ("need-zero", with_descriptor(|d| d.params.need = 0)),
        ("need-not-channels", with_descriptor(|d| d.params.cut = Cut::Channels)),
        ("share-hashes", head(|mark| mark.descriptor.share_hashes.clear())),
        ("replaces-too-many", with_descriptor(|d| d.params.replaces = vec![SetId([0; 32]); 9])),
        ("set-name", with_descriptor(|d| d.params.name = b"../up".to_vec())),
        ("argon2-memory", costs(u32::MAX, 1, 1)),
        ("argon2-passes", costs(64, u32::MAX, 1)),
        ("argon2-lanes", costs(64, 1, u32::MAX)),
        ("rounds", scheme("exact", 8, false, 33)),
        ("scheme-too-long", head(|mark| *mark = long_scheme)),
        ("scheme-unknown", scheme("zip", 8, false, 1)),
        ("scheme-width", scheme("mv2", 65, false, 1)),
        ("scheme-not-canonical", scheme("clone:A08", 8, false, 1)),
        ("unsealed-with-shares", plain_set(with_share)),
        ("shares-misfit", plain_set(misfit)),
    ]
}

fn record_cases() -> Vec<Case> {
    vec![
        (
            "block-checksum",
            edited(|bytes, _| {
                let end = records(bytes)[0].range.end;
                bytes[end - 1] ^= 1;
            }),
        ),
        ("header-checksum", edited(|bytes, header| bytes[header + 20] ^= 1)),
        (
            "header-mac",
            edited(|bytes, header| alter_envelope(&mut bytes[header..], |b| b[b.len() - 1] ^= 1)),
        ),
        ("header-of-other-set", with_headers(|header| header.id = SetId([3; 32]))),
        ("header-position", with_headers(|header| header.slot.position.offsets[0] += 1)),
        ("channels-beyond-scheme", with_headers(|header| header.slot.channel_lens[0] = 200 << 20)),
        ("tag", with_headers(|header| header.slot.tag[0] ^= 1)),
        ("piece-number", bare_records(|header| header.piece = 1)),
        ("position-range", bare_records(|header| header.slot.position.number = u64::MAX)),
        ("payload-length", bare_records(|header| header.slot.payload_len = u32::MAX)),
        ("channels-length", bare_records(|header| header.slot.channel_lens = [u32::MAX; 3])),
        ("round-bits", bare_records(|header| header.slot.round_bits.clear())),
        (
            "pflag-without-piece",
            bare_records(|header| {
                (header.params.cut, header.params.need, header.params.pieces) =
                    (Cut::Channels, 2, 2);
            }),
        ),
    ]
}

fn content_cases() -> Vec<Case> {
    let compress = |bytes: &[u8]| zstd::bulk::compress(bytes, 3).unwrap();
    let steady = ReadStatus::Steady;
    let xattrs = |len| vec![Xattr { name: b"user.a".to_vec(), value: vec![0; len] }];
    let heavy = |path| Entry {
        metadata: Metadata { xattrs: xattrs(900_000), ..Metadata::default() },
        ..file(path, 0)
    };
    let shard = || Forge::new().shard(vec![file("a", 3)]);
    let mut miscounted = shard();
    miscounted.totals.files += 1;
    let mut bad_frame = compress(&[7; 3000]);
    bad_frame[5] ^= 1;
    let no_shards =
        End { stream: false, catalogue: Position::default(), totals: Totals::default() };
    vec![
        ("zstd-bomb", of_frame(&compress(&vec![0; 20 * MAX_PLAIN_LEN]))),
        ("zstd-two-frames", of_frame(&compress(b"ab").repeat(2))),
        ("zstd-invalid", of_frame(&bad_frame)),
        ("table-length", of_plain(|plain| *plain.last_mut().unwrap() = 1)),
        ("table-too-long", of_entries(["a", "b", "c", "d"].map(heavy).into())),
        ("table-count", of_plain(|plain| plain[3..11].fill(0xff))),
        ("table-trailing-bytes", of_plain(|plain| plain[3] = 0)),
        ("data-length", of_plain(|plain| plain.insert(0, 0))),
        ("data-too-long", of_entries(vec![file("a", SHARD_LEN as u32 + 1)])),
        ("path-parent", of_entries(vec![file("a/../../escaped", 1)])),
        ("path-absolute", of_entries(vec![file("/escaped", 1)])),
        ("path-empty", of_entries(vec![file("", 1)])),
        ("path-zero-byte", of_entries(vec![file("a\0b", 1)])),
        ("path-too-long", of_entries(vec![file(&"a".repeat(32_769), 1)])),
        ("path-too-deep", of_entries(vec![file(&["a"; 4097].join("/"), 1)])),
        ("path-repeated", of_entries(vec![file("a", 1), file("a", 2)])),
        (
            "path-order-across-shards",
            Forge::new().shard(vec![file("b", 1)]).shard(vec![file("a", 1)]).finish(),
        ),
        ("hard-link-outside", of_entries(vec![entry("a", EntryKind::HardLink("../x".into()))])),
        ("symlink-empty", of_entries(vec![entry("a", EntryKind::Symlink(vec![]))])),
        ("mode", of_metadata(Metadata { mode: 0o10000, ..Metadata::default() })),
        ("nanoseconds", of_metadata(Metadata { mtime_nanos: 1 << 30, ..Metadata::default() })),
        (
            "xattrs-too-long",
            of_metadata(Metadata { xattrs: xattrs(1 << 20), ..Metadata::default() }),
        ),
        ("extents-overlap", of_entries(vec![segment(9, 9, steady, &[(0, 5), (4, 5)])])),
        ("extent-outside", of_entries(vec![segment(9, 9, steady, &[(u64::MAX, 5)])])),
        ("file-too-long", of_entries(vec![segment(1 << 63, 1 << 63, steady, &[])])),
        ("shrank-outside", of_entries(vec![segment(9, 9, ReadStatus::Shrank(10), &[])])),
        ("file-interrupted", of_entries(vec![segment(9, 5, steady, &[]), file("b", 0)])),
        ("file-unfinished", of_entries(vec![segment(9, 5, steady, &[(0, 5)])])),
        (
            "page-differs",
            Forge::new().shard_with(vec![file("a", 3)], |plain| plain[19] = b'b').finish(),
        ),
        ("page-invalid", shard().record(RecordKind::Page, false, b"junk").finish()),
        (
            "shard-after-page",
            shard().record(RecordKind::Page, false, b"").shard(vec![file("b", 0)]).finish(),
        ),
        ("stream-among-files", shard().record(RecordKind::Stream, false, b"x").finish()),
        ("stream-short-shard", of_stream(&[b"ab", b"cd"], 4)),
        ("end-totals", miscounted.finish()),
        ("end-without-shards", shard().end(&no_shards.encode())),
    ]
}

#[test]
fn every_bad_file_is_refused() {
    let (sandbox, folder) = (Sandbox::new(), repository().join("tests/rejected"));
    let cases = [identity_cases(), record_cases(), content_cases()].concat();
    let mut wrong = Vec::new();
    for (name, bytes) in &cases {
        let path = folder.join(format!("{name}.bad"));
        if !path.exists() && std::env::var_os("TERCET_FREEZE").is_some() {
            std::fs::write(&path, bytes).unwrap();
        }
        sandbox.write("bad", std::fs::read(path).unwrap());
        let ran = sandbox.run("unpack bad -o out");
        if ran.code != Some(1) {
            wrong.push(format!("{name}: {:?} {}", ran.code, ran.stderr));
        }
        if sandbox.run("verify bad").code != Some(1) {
            wrong.push(format!("{name}: verify passes it\n"));
        }
        sandbox.remove("out");
        assert_eq!(sandbox.names("."), ["bad"], "{name}");
    }
    assert!(wrong.is_empty(), "{}", wrong.concat());
    assert_eq!(
        std::fs::read_dir(folder)
            .unwrap()
            .filter(|entry| entry.as_ref().unwrap().path().is_file())
            .count(),
        cases.len()
    );
}

#[test]
fn the_same_files_without_a_defect_are_accepted() {
    let sandbox = Sandbox::new();
    for bytes in [plain_set(Forge::new()), bare_records(|_| ()), of_stream(&[b"xxx"], 3)] {
        sandbox.write("good", bytes);
        assert_eq!(sandbox.ok("unpack good -o -").stdout, b"xxx");
    }
    for bytes in [head(|_| ()), manifest(vec![PieceEntry::default()])] {
        sandbox.write("good", bytes);
        sandbox.ok("info good").shows("forged");
    }
}
