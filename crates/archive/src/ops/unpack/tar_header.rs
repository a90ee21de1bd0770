//! The headers of one tar member. What the ustar header cannot hold goes into pax records.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::ops::Range;

use tar::{Builder, EntryType, Header};
use tercet_format::{Content, Entry, EntryKind, Metadata};
use tercet_platform::types::NO_OWNER;

/// The largest numbers that ustar's short and long octal fields hold.
const MAX_SHORT: u64 = 0o7777777;
const MAX_LONG: u64 = 0o77777777777;
/// BusyBox skips a longer pax header, so there names are repeated in GNU's way.
const BUSYBOX_MAX_PAX_LEN: usize = 4095;

#[derive(Default)]
struct PaxRecords(Vec<(String, Vec<u8>)>);

impl PaxRecords {
    fn add(&mut self, keyword: &str, value: impl Into<Vec<u8>>) {
        self.0.push((keyword.to_owned(), value.into()));
    }

    /// A number over `max` gets a record. Its field has it in base 256, for readers such as BusyBox
    /// that skip the record.
    fn number(&mut self, keyword: &str, number: u64, max: u64) -> u64 {
        if number > max {
            self.add(keyword, number.to_string());
        }
        number
    }

    /// A record is UTF-8, unless one before it says otherwise.
    fn name(&mut self, keyword: &str, name: &[u8]) {
        if str::from_utf8(name).is_err() && self.0.first().is_none_or(|it| it.0 != "hdrcharset") {
            self.0.insert(0, ("hdrcharset".into(), "BINARY".into()));
        }
        self.add(keyword, name);
    }

    /// Fills a ustar field. A long or non-ASCII `text` gets a record too. Bytes that are not UTF-8
    /// get one only if they are too long, since GNU tar warns about `hdrcharset`.
    fn text(&mut self, keyword: &str, text: &[u8], field: &mut [u8; 100]) {
        let len = text.len().min(field.len());
        field[..len].copy_from_slice(&text[..len]);
        if len < text.len() || (!text.is_ascii() && str::from_utf8(text).is_ok()) {
            self.name(keyword, text);
        }
    }

    /// The library would leave the header's name empty, which BusyBox takes for the end of the tar.
    fn write(&self, builder: &mut Builder<impl Write>) -> io::Result<()> {
        let mut body = Vec::new();
        for (keyword, value) in &self.0 {
            // A record's length counts its own digits.
            let rest = keyword.len() + value.len() + " =\n".len();
            let digits = |number: usize| number.ilog10() as usize + 1;
            write!(body, "{} {keyword}=", rest + digits(rest + digits(rest)))?;
            body.extend(value.iter().chain(b"\n"));
        }
        if body.len() > BUSYBOX_MAX_PAX_LEN {
            for (keyword, kind) in
                [("path", EntryType::GNULongName), ("linkpath", EntryType::GNULongLink)]
            {
                if let Some((_, name)) = self.0.iter().find(|(found, _)| found == keyword) {
                    write_extension(
                        builder,
                        Header::new_gnu(),
                        kind,
                        &[name, &b"\0"[..]].concat(),
                    )?;
                }
            }
        }
        if body.is_empty() {
            return Ok(());
        }
        write_extension(builder, Header::new_ustar(), EntryType::XHeader, &body)
    }
}

fn write_extension(
    builder: &mut Builder<impl Write>,
    mut header: Header,
    kind: EntryType,
    body: &[u8],
) -> io::Result<()> {
    header.set_path("PaxHeader")?;
    header.set_entry_type(kind);
    header.set_size(body.len() as u64);
    header.set_mode(0o644);
    header.set_uid(0);
    header.set_gid(0);
    header.set_cksum();
    builder.append(&header, body)
}

/// Writes all that precedes the member's data. A regular file needs its `layout`.
pub(crate) fn write_header(
    builder: &mut Builder<impl Write>,
    entry: &Entry,
    layout: Option<&FileLayout>,
) -> io::Result<()> {
    let mut header = Header::new_ustar();
    let mut records = PaxRecords::default();
    let sparse_map = layout.and_then(FileLayout::sparse_map).unwrap_or_default();
    let mut path = entry.path.to_vec();
    if entry.kind == EntryKind::Directory {
        path.push(b'/');
    }
    if let Some(layout) = layout.filter(|_| !sparse_map.is_empty()) {
        records.add("GNU.sparse.major", "1");
        records.add("GNU.sparse.minor", "0");
        records.name("GNU.sparse.name", &path);
        records.add("GNU.sparse.realsize", layout.size.to_string());
        // A program that does not know the format writes the map and the data under this name.
        let stand_in = format!("GNUSparseFile.0/{}", &blake3::hash(&entry.path).to_hex()[..32]);
        path = stand_in.into_bytes();
    }
    records.text("path", &path, &mut header.as_old_mut().name);
    set_kind(&mut header, &mut records, &entry.kind)?;
    // A large size gets no record: after one, Python's tarfile loses its place in a sparse member.
    header.set_size(sparse_map.len() as u64 + layout.map_or(0, FileLayout::data_len));
    set_metadata(&mut header, &mut records, &entry.metadata);
    header.set_cksum();

    records.write(builder)?;
    builder.get_mut().write_all(header.as_bytes())?;
    builder.get_mut().write_all(&sparse_map)
}

fn set_kind(header: &mut Header, records: &mut PaxRecords, kind: &EntryKind) -> io::Result<()> {
    header.set_entry_type(match kind {
        EntryKind::File(_) => EntryType::Regular,
        EntryKind::Directory => EntryType::Directory,
        EntryKind::Symlink(_) => EntryType::Symlink,
        EntryKind::HardLink(_) => EntryType::Link,
        EntryKind::Fifo => EntryType::Fifo,
        EntryKind::CharDevice(..) => EntryType::Char,
        EntryKind::BlockDevice(..) => EntryType::Block,
    });
    let link_name = &mut header.as_old_mut().linkname;
    match kind {
        EntryKind::Symlink(target) => records.text("linkpath", target, link_name),
        EntryKind::HardLink(target) => records.text("linkpath", target, link_name),
        EntryKind::CharDevice(major, minor) | EntryKind::BlockDevice(major, minor) => {
            let mut fit = |keyword, number: u32| {
                records.number(keyword, number.into(), MAX_SHORT).min(MAX_SHORT) as u32
            };
            header.set_device_major(fit("SCHILY.devmajor", *major))?;
            header.set_device_minor(fit("SCHILY.devminor", *minor))?;
        }
        _ => {}
    }
    Ok(())
}

fn set_metadata(header: &mut Header, records: &mut PaxRecords, metadata: &Metadata) {
    let known = |id: u32| if id == NO_OWNER { 0 } else { u64::from(id) };
    header.set_mode(metadata.mode);
    header.set_uid(records.number("uid", known(metadata.uid), MAX_SHORT));
    header.set_gid(records.number("gid", known(metadata.gid), MAX_SHORT));
    let seconds = metadata.mtime.clamp(0, MAX_LONG as i64);
    header.set_mtime(seconds as u64);
    if seconds != metadata.mtime || metadata.mtime_nanos != 0 {
        records.add("mtime", decimal_time(metadata));
    }
    for xattr in &metadata.xattrs {
        records.add(&xattr_keyword(&xattr.name), &xattr.value[..]);
        if let Some((keyword, text)) = acl_record(&xattr.name, &xattr.value) {
            records.add(keyword, text);
        }
    }
}

fn decimal_time(metadata: &Metadata) -> String {
    const BILLION: u128 = 1_000_000_000;
    let nanos = i128::from(metadata.mtime) * BILLION as i128 + i128::from(metadata.mtime_nanos);
    let sign = if nanos < 0 { "-" } else { "" };
    format!("{sign}{}.{:09}", nanos.unsigned_abs() / BILLION, nanos.unsigned_abs() % BILLION)
}

/// `%` and `=` are escaped as GNU tar does it, and bytes that are not UTF-8 in the same way.
fn xattr_keyword(name: &[u8]) -> String {
    let mut keyword = "SCHILY.xattr.".to_owned();
    for chunk in name.utf8_chunks() {
        keyword += &chunk.valid().replace('%', "%25").replace('=', "%3D");
        for byte in chunk.invalid() {
            let _ = write!(keyword, "%{byte:02X}");
        }
    }
    keyword
}

pub(crate) const BLOCK_LEN: u64 = 512;
/// Smaller holes are written as zeros, since not every tar program knows sparse files.
const SPARSE_FROM: u64 = 1 << 20;

/// A file's data, widened to whole blocks, which GNU tar needs.
#[derive(Default)]
pub(crate) struct Regions(Vec<Range<u64>>);

impl Regions {
    pub fn add(&mut self, content: &Content) {
        for extent in &content.extents {
            let start = extent.offset / BLOCK_LEN * BLOCK_LEN;
            let end = (extent.offset + u64::from(extent.len)).next_multiple_of(BLOCK_LEN);
            match self.0.last_mut() {
                Some(last) if last.end >= start => last.end = end,
                _ => self.0.push(start..end),
            }
        }
    }

    pub fn into_layout(self, size: u64) -> FileLayout {
        let within_file = self.0.iter().map(|region| region.start..region.end.min(size));
        let sparse = FileLayout { size, regions: within_file.filter(|r| !r.is_empty()).collect() };
        if size - sparse.data_len() >= SPARSE_FROM { sparse } else { FileLayout::dense(size) }
    }
}

pub(crate) struct FileLayout {
    pub size: u64,
    /// The ranges that are stored, in order. The rest are holes.
    pub regions: Vec<Range<u64>>,
}

impl FileLayout {
    pub fn dense(size: u64) -> Self {
        Self { size, regions: std::iter::once(0..size).collect() }
    }

    pub fn data_len(&self) -> u64 {
        self.regions.iter().map(|region| region.end - region.start).sum()
    }

    /// For a file with holes: the map that precedes its data in GNU's sparse format 1.0.
    pub fn sparse_map(&self) -> Option<Vec<u8>> {
        if self.data_len() == self.size {
            return None;
        }
        // An empty region at the end gives the file its size.
        let mut map = format!("{}\n", self.regions.len() + 1);
        for region in self.regions.iter().chain([&(self.size..self.size)]) {
            map += &format!("{}\n{}\n", region.start, region.end - region.start);
        }
        let mut map = map.into_bytes();
        map.resize(map.len().next_multiple_of(BLOCK_LEN as usize), 0);
        Some(map)
    }
}

const ACL_VERSION: [u8; 4] = 2_u32.to_le_bytes();

/// The pax keyword and the text, if this attribute is a valid ACL.
fn acl_record(name: &[u8], value: &[u8]) -> Option<(&'static str, String)> {
    let keyword = match name {
        b"system.posix_acl_access" => "SCHILY.acl.access",
        b"system.posix_acl_default" => "SCHILY.acl.default",
        _ => return None,
    };
    let (entries, []) = value.strip_prefix(&ACL_VERSION)?.as_chunks::<8>() else { return None };
    Some((keyword, entries.iter().map(acl_line).collect::<Option<String>>()?))
}

/// An entry is a 16-bit tag, 16 bits of rights and a 32-bit ID, all little-endian.
fn acl_line(entry: &[u8; 8]) -> Option<String> {
    let id = u32::from_le_bytes(*entry.last_chunk()?);
    let holder = match u16::from_le_bytes(*entry.first_chunk()?) {
        0x01 => "user:".to_owned(),
        0x02 => format!("user:{id}"),
        0x04 => "group:".to_owned(),
        0x08 => format!("group:{id}"),
        0x10 => "mask:".to_owned(),
        0x20 => "other:".to_owned(),
        _ => return None,
    };
    let letter = |bit: u8, letter: char| if entry[2] & bit == 0 { '-' } else { letter };
    Some(format!("{holder}:{}{}{}\n", letter(4, 'r'), letter(2, 'w'), letter(1, 'x')))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_size_of_a_large_sparse_member_is_in_base_256_alone() {
        let layout = FileLayout { size: 20 << 30, regions: vec![0..4 << 30, 10 << 30..15 << 30] };
        let entry = crate::entry::stream_entry(b"disk");
        let mut builder = Builder::new(Vec::new());
        write_header(&mut builder, &entry, Some(&layout)).unwrap();
        let blocks: Vec<&[u8]> = builder.get_ref().chunks(BLOCK_LEN as usize).collect();
        assert!(!String::from_utf8_lossy(blocks[1]).contains(" size="));
        assert_eq!(Header::from_byte_slice(blocks[2]).entry_size().unwrap(), (9 << 30) + BLOCK_LEN);
    }
}
