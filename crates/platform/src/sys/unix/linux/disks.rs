//! Follows a file system down to its disks, through `/sys`.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{major, minor};

/// `path` is canonical.
pub fn physical_disks(path: &Path) -> Vec<String> {
    let Ok(metadata) = fs::metadata(path) else { return Vec::new() };
    // Btrfs makes up device numbers, so there the mount table has to name the device.
    let device = sysfs_folder(metadata.dev()).or_else(|| sysfs_folder(mounted_device(path)?));
    device.map(|device| disks_under(&device)).unwrap_or_default()
}

/// The node in `/dev` of the block device with this number.
pub fn device_node(device: u64) -> Option<PathBuf> {
    let node = Path::new("/dev").join(sysfs_folder(device)?.file_name()?);
    (block_device_at(&node)? == device).then_some(node)
}

fn sysfs_folder(device: u64) -> Option<PathBuf> {
    fs::canonicalize(format!("/sys/dev/block/{}:{}", major(device), minor(device))).ok()
}

fn block_device_at(node: &Path) -> Option<u64> {
    let metadata = fs::metadata(node).ok()?;
    metadata.file_type().is_block_device().then(|| metadata.rdev())
}

/// A partition's folder lies in its disk's. LVM, LUKS and RAID list what they are made of in `slaves`.
fn disks_under(device: &Path) -> Vec<String> {
    let is_partition = device.join("partition").exists();
    let whole = device.parent().filter(|_| is_partition).unwrap_or(device);
    let members = fs::read_dir(whole.join("slaves")).into_iter().flatten().flatten();
    let members = members.filter_map(|member| member.path().canonicalize().ok());
    let mut disks: Vec<String> = members.flat_map(|member| disks_under(&member)).collect();
    if disks.is_empty() {
        disks.extend(whole.file_name().map(|name| name.to_string_lossy().into_owned()));
    }
    disks
}

fn mounted_device(path: &Path) -> Option<u64> {
    let table = fs::read("/proc/self/mounts").ok()?;
    block_device_at(Path::new(mount_source(&String::from_utf8_lossy(&table), path)?))
}

/// The source of the innermost mount that holds `path`, if it is a path. Later mounts hide earlier ones.
fn mount_source<'a>(table: &'a str, path: &Path) -> Option<&'a str> {
    let mounts = table.lines().filter_map(|line| {
        let mut fields = line.split(' ');
        Some((fields.next()?, fields.next()?.replace("\\040", " ")))
    });
    let holders = mounts.filter(|(_, mount_point)| path.starts_with(mount_point));
    let (source, _) = holders.max_by_key(|(_, mount_point)| mount_point.len())?;
    source.starts_with('/').then_some(source)
}

#[cfg(test)]
mod tests {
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

        assert_eq!(disks_under(&at("sda/sda1")), ["sda"]);
        assert_eq!(disks_under(&at("sdb")), ["sdb"]);
        let mut striped = disks_under(&at("dm-0"));
        striped.sort();
        assert_eq!(striped, ["sda", "sdb"]);
    }

    #[test]
    fn the_innermost_mount_names_the_device() {
        let table = "/dev/sda2 / btrfs rw 0 0\n/dev/sdb1 /mnt/my\\040disk btrfs rw 0 0\ntmpfs /run tmpfs rw 0 0";
        assert_eq!(mount_source(table, Path::new("/mnt/my disk/set")), Some("/dev/sdb1"));
        assert_eq!(mount_source(table, Path::new("/mnt/my")), Some("/dev/sda2"));
        assert_eq!(mount_source(table, Path::new("/run/x")), None);
    }
}
