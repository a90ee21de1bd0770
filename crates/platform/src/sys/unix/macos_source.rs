//! Reads what macOS says a file system is mounted from: `/dev/disk4s1`, or for the drivers that run
//! outside the kernel since macOS 13, `msdos://disk4s1/LABEL`. Those all have the type `lifs`.

pub fn is_fat(file_system_type: &str, source: &str) -> bool {
    file_system_type == "msdos" || source.starts_with("msdos://")
}

/// `disk4s1` is on `disk4`. An APFS container counts as a disk of its own.
pub fn whole_disk(source: &str) -> Option<String> {
    let device = source.strip_prefix("/dev/").or_else(|| Some(source.split_once("://")?.1))?;
    let number: u32 = device.strip_prefix("disk")?.split(['s', '/']).next()?.parse().ok()?;
    Some(format!("disk{number}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_kinds_of_driver_give_the_type_and_the_disk() {
        for (kind, source, is_limited, disk) in [
            ("msdos", "/dev/disk4s1", true, Some("disk4")),
            ("lifs", "msdos://disk12s1/MY STICK", true, Some("disk12")),
            ("lifs", "exfat://disk5/msdos", false, Some("disk5")),
            ("apfs", "/dev/disk3s1s1", false, Some("disk3")),
            ("smbfs", "//me@diskstation/share", false, None),
            ("webdav", "https://diskstation/", false, None),
        ] {
            assert_eq!((is_fat(kind, source), whole_disk(source).as_deref()), (is_limited, disk));
        }
    }
}
