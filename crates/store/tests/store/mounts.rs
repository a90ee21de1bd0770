//! Local places on real mounts: rot behind the cache, and a file system that cannot seek.

use std::os::unix::fs::FileExt;
use std::process::Command;
use std::{env, fs, thread};

use tempfile::TempDir;
use tercet_store::{Environment, Reader, Settings};

use crate::site::{MIB, RECORD_LEN, Site, noise, write};

/// A file system that is mounted at `drive` for as long as this lives.
struct Mount(TempDir);

impl Mount {
    fn new(script: &str) -> Self {
        let mount = Self(tempfile::tempdir().unwrap());
        assert!(mount.shell(&format!("mkdir drive; {script}")), "cannot mount: {script}");
        mount
    }

    fn of_image(make: &str, mount: &str) -> Self {
        let attach = "losetup -f --show image > device";
        Self::new(&format!(
            "truncate -s 16M image; {make} image; {attach}; {mount} $(cat device) drive"
        ))
    }

    fn shell(&self, script: &str) -> bool {
        let output = Command::new("sh").args(["-ec", script]).current_dir(&self.0).output();
        output.unwrap().status.success()
    }

    fn site(&self) -> Site {
        let drive = self.0.path().join("drive");
        Site::new(drive.to_str().unwrap(), Environment::default(), Settings::default())
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        self.shell("umount -l drive || true; test ! -e device || losetup -d $(cat device)");
    }
}

fn rot_is_seen_behind_the_cache(mount: &Mount) {
    let site = mount.site();
    let bytes = noise(MIB);
    let file = site.put("file", &bytes);
    let first_byte = |reader: Box<dyn Reader>| {
        let mut byte = [0];
        reader.read_at(0, &mut byte).unwrap();
        byte[0]
    };
    assert_eq!(first_byte(site.place.open(&file).unwrap()), bytes[0]);

    let image = mount.0.path().join("image");
    let sector = fs::read(&image).unwrap().chunks(512).position(|sector| sector == &bytes[..512]);
    let image = fs::File::options().write(true).open(image).unwrap();
    image.write_all_at(&[!bytes[0]], sector.unwrap() as u64 * 512).unwrap();

    assert_eq!(first_byte(site.place.open(&file).unwrap()), bytes[0], "the cache hides it");
    assert_eq!(first_byte(site.place.open_uncached(&file).unwrap()), !bytes[0]);
}

#[test]
#[ignore = "needs root"]
fn uncached_reads_see_rot_on_ext4() {
    rot_is_seen_behind_the_cache(&Mount::of_image("mkfs.ext4 -q", "mount"));
}

#[test]
#[ignore = "needs root"]
fn uncached_reads_see_rot_on_exfat_through_fuse() {
    rot_is_seen_behind_the_cache(&Mount::of_image("mkfs.exfat", "mount.exfat-fuse"));
}

/// Runs `test` in a process of its own. A program that another test starts would close its copies
/// of the open files, and `rclone mount` takes any close as the end of a file.
fn on_rclone_mount(test: impl FnOnce(&Mount)) {
    const IS_ALONE: &str = "TERCET_TEST_IS_ALONE";
    if env::var_os(IS_ALONE).is_some() {
        return test(&Mount::new(
            r#"mkdir remote
            rclone --config "" mount "$PWD/remote" drive > log 2>&1 &
            for try in $(seq 300); do mountpoint -q drive && exit; sleep 0.1; done; false"#,
        ));
    }
    let mut alone = Command::new(env::current_exe().unwrap());
    alone.args(["--ignored", "--exact", thread::current().name().unwrap()]).env(IS_ALONE, "1");
    let report = String::from_utf8(alone.output().unwrap().stdout).unwrap();
    assert!(report.contains("ok. 1 passed"), "{report}");
}

#[test]
#[ignore = "needs root and rclone"]
fn rclone_mount_has_stored_an_empty_file_once_it_is_finished() {
    on_rclone_mount(|mount| {
        let site = mount.site();
        for name in (0..50).map(|number| number.to_string()) {
            site.create(&name).finish().unwrap();
            assert_eq!(fs::read(mount.0.path().join("remote").join(name)).unwrap(), b"");
        }
    });
}

#[test]
#[ignore = "needs root and rclone"]
fn rclone_mount_takes_writes_that_come_backwards() {
    on_rclone_mount(|mount| {
        let site = mount.site();
        let bytes = noise(5 * MIB);
        // So many that the last is not kept open.
        let mut writers: Vec<_> = (0..130).map(|number| site.create(&number.to_string())).collect();
        for (name, writer) in [("129", writers.pop().unwrap()), ("0", writers.remove(0))] {
            for (number, record) in bytes.chunks(RECORD_LEN).enumerate().rev() {
                write(&*writer, number * RECORD_LEN, record).unwrap();
            }
            writer.finish().unwrap();
            assert!(fs::read(mount.0.path().join("remote").join(name)).unwrap() == bytes);
        }
    });
}
