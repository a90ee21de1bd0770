//! What lies under a file system, going by `/sys` and the mount table.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{major, minor};

/// Ends a loop of containers that the kernel would not allow anyway.
const MAX_DEPTH: usize = 8;

/// The disks under `path`, which is canonical. Those of a container file are the ones that hold it.
pub fn physical_disks(path: &Path) -> Vec<String> {
    let is_disk = |device: &PathBuf| backing_file(device).is_none();
    let name = |disk: PathBuf| Some(disk.file_name()?.to_string_lossy().into_owned());
    let holders = container_files(path).into_iter().map(|file| {
        // Two containers on one share or RAM disk have that in common, though it has no disk.
        let device = std::fs::metadata(&file).map_or(0, |found| found.dev());
        (file, Some(format!("file system {}:{}", major(device), minor(device))))
    });
    let mut disks = Vec::new();
    for (path, stand_in) in [(path.to_owned(), None)].into_iter().chain(holders) {
        let devices = devices_of(&path);
        disks.extend(stand_in.filter(|_| devices.is_empty()));
        disks.extend(devices.into_iter().filter(is_disk).filter_map(name));
    }
    disks
}

/// The files of the loop devices under `path`, as under a LUKS or VeraCrypt container, outermost last.
pub fn container_files(path: &Path) -> Vec<PathBuf> {
    let under =
        |path: &Path| Vec::from_iter(devices_of(path).iter().filter_map(|it| backing_file(it)));
    let (mut files, mut next) = (under(path), 0);
    while next < files.len().min(MAX_DEPTH) {
        files.extend(under(&files[next]));
        next += 1;
    }
    files
}

fn backing_file(device: &Path) -> Option<PathBuf> {
    let line = std::fs::read(device.join("loop/backing_file")).ok()?;
    let file = PathBuf::from(OsStr::from_bytes(line.strip_suffix(b"\n")?));
    // The name of a deleted file leads nowhere.
    file.exists().then_some(file)
}

/// The folders in `/sys` of the whole devices under a file, or under a device node.
fn devices_of(path: &Path) -> Vec<PathBuf> {
    let Ok(metadata) = std::fs::metadata(path) else { return Vec::new() };
    let number =
        if metadata.file_type().is_block_device() { metadata.rdev() } else { metadata.dev() };
    // Btrfs and FUSE make up device numbers, so there the mount table has to name the device.
    let device = sysfs_folder(number).or_else(|| {
        sysfs_folder(block_device_at(&mount_source(&mount_table(), &path.canonicalize().ok()?)?)?)
    });
    device.map(|device| devices_under(&device)).unwrap_or_default()
}

/// The node in `/dev` of the block device with this number.
pub fn device_node(device: u64) -> Option<PathBuf> {
    let node = Path::new("/dev").join(sysfs_folder(device)?.file_name()?);
    (block_device_at(&node)? == device).then_some(node)
}

fn sysfs_folder(device: u64) -> Option<PathBuf> {
    std::fs::canonicalize(format!("/sys/dev/block/{}:{}", major(device), minor(device))).ok()
}

fn block_device_at(node: &Path) -> Option<u64> {
    let metadata = std::fs::metadata(node).ok()?;
    metadata.file_type().is_block_device().then(|| metadata.rdev())
}

/// A partition's folder lies in its disk's. LVM, LUKS and RAID list what they are made of in `slaves`.
fn devices_under(device: &Path) -> Vec<PathBuf> {
    let is_partition = device.join("partition").exists();
    let whole = device.parent().filter(|_| is_partition).unwrap_or(device);
    let members = std::fs::read_dir(whole.join("slaves")).into_iter().flatten().flatten();
    let members = members.filter_map(|member| member.path().canonicalize().ok());
    let devices: Vec<PathBuf> = members.flat_map(|member| devices_under(&member)).collect();
    if devices.is_empty() { vec![whole.into()] } else { devices }
}

pub fn served_mount_points() -> Vec<PathBuf> {
    const TYPES: [&str; 8] = ["9p", "afs", "ceph", "cifs", "fuse", "nfs", "smb", "virtiofs"];
    let is_served =
        |it: &Mount| TYPES.iter().any(|start| it.kind.starts_with(start)) && it.kind != "fusectl";
    mounts(&mount_table()).filter(is_served).map(|it| it.point.into()).collect()
}

struct Mount {
    source: String,
    point: String,
    kind: String,
}

fn mount_table() -> String {
    String::from_utf8_lossy(&std::fs::read("/proc/self/mounts").unwrap_or_default()).into()
}

fn mounts(table: &str) -> impl Iterator<Item = Mount> {
    const ESCAPES: [(&str, &str); 4] =
        [(r"\040", " "), (r"\011", "\t"), (r"\012", "\n"), (r"\134", r"\")];
    table.lines().filter_map(|line| {
        let unescape = |field: &str| {
            ESCAPES.iter().fold(field.to_owned(), |text, (from, to)| text.replace(from, to))
        };
        let mut fields = line.split(' ').map(unescape);
        Some(Mount { source: fields.next()?, point: fields.next()?, kind: fields.next()? })
    })
}

/// The source of the innermost mount that holds `path`, if it is a path. Later mounts hide earlier ones.
fn mount_source(table: &str, path: &Path) -> Option<PathBuf> {
    let holders = mounts(table).filter(|mount| path.starts_with(&mount.point));
    let source = holders.max_by_key(|mount| mount.point.len())?.source;
    source.starts_with('/').then(|| source.into())
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn partitions_and_mapped_devices_lead_to_their_disks() {
        let sys = tempfile::tempdir().unwrap();
        let at = |path: &str| sys.path().join(path);
        for partition in ["sda/sda1", "sda/sda2", "sdb/sdb1"] {
            fs::create_dir_all(at(partition)).unwrap();
            fs::write(at(partition).join("partition"), "1").unwrap();
        }
        fs::create_dir_all(at("dm-0/slaves")).unwrap();
        symlink(at("sda/sda2"), at("dm-0/slaves/sda2")).unwrap();
        symlink(at("sdb/sdb1"), at("dm-0/slaves/sdb1")).unwrap();

        assert_eq!(devices_under(&at("sda/sda1")), [at("sda")]);
        assert_eq!(devices_under(&at("sdb")), [at("sdb")]);
        let mut striped = devices_under(&at("dm-0"));
        striped.sort();
        assert_eq!(striped, [at("sda"), at("sdb")]);
    }

    #[test]
    fn the_innermost_mount_names_the_device() {
        let table = "/dev/sda2 / btrfs rw 0 0\n/dev/sdb1 /mnt/my\\040disk btrfs rw 0 0\ntmpfs /run tmpfs rw 0 0";
        assert_eq!(mount_source(table, Path::new("/mnt/my disk/set")), Some("/dev/sdb1".into()));
        assert_eq!(mount_source(table, Path::new("/mnt/my")), Some("/dev/sda2".into()));
        assert_eq!(mount_source(table, Path::new("/run/x")), None);
    }
}
