//! Every decoder of bytes or text. What one accepts must encode back to the same bytes.
#![no_main]

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use tercet_archive::{Passphrase, escape};
use tercet_binomial::Scheme;
use tercet_format::{
    End, Envelope, EnvelopeKind, MacKeys, Manifest, RecordHeader, ShardIndex, Table, VolumeMark,
};
use tercet_store::Address;

/// The fuzzer could not guess a checksum, so each body gets a right one.
fn wrap(kind: EnvelopeKind, body: &[u8]) -> Vec<u8> {
    let len = (body.len() as u32).to_le_bytes();
    let covered = [Envelope::MAGIC, &[kind as u8, 1, 0][..], &len, body, &[0; 16]].concat();
    [&covered[..], &crc_fast::crc32_iscsi(&covered).to_le_bytes()].concat()
}

fn envelopes(body: &[u8]) -> Option<()> {
    let _ = VolumeMark::decode(&Envelope::parse(&wrap(EnvelopeKind::Head, body)).ok()?);
    let _ = Manifest::decode(&Envelope::parse(&wrap(EnvelopeKind::Manifest, body)).ok()?);
    let header =
        RecordHeader::decode(&Envelope::parse(&wrap(EnvelopeKind::Record, body)).ok()?).ok()?;
    let again = Envelope::wrap(EnvelopeKind::Record, &header, &MacKeys::derive(&[0; 32]));
    assert_eq!(&again[14..again.len() - 20], body);
    assert!(header.slot.next(&header.params, again.len() as u64).follows(&header.slot.position));
    Some(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = Envelope::parse(bytes);
    envelopes(bytes);
    let _ = (
        ShardIndex::from_page(bytes),
        End::decode(bytes, 9),
        Passphrase::from_file_contents(bytes),
    );
    if let Ok(table) = Table::from_shard(bytes) {
        let mut again = bytes[..table.data_len() as usize].to_vec();
        table.append_to(&mut again);
        assert_eq!(again, bytes);
    }
    if let Ok(scheme) = String::from_utf8_lossy(bytes).parse::<Scheme>() {
        assert_eq!(scheme.to_string().as_bytes(), bytes);
    }
    if let Ok(address) = Address::parse(OsStr::from_bytes(bytes)) {
        assert_eq!(Address::parse(&address.to_os_string()).unwrap(), address);
    }
    assert!(!escape(bytes).contains(char::is_control));
});
