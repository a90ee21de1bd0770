//! A file of a set as `Read + Seek`.

use std::fs;
use std::io::{Read, Seek, SeekFrom};

use tercet_archive::{Control, Error, ErrorKind, PackOptions, Selection, Set, SetTree, pack};

const SHARD: usize = 4 << 20;

fn tree_of(data: &[u8], damage_at: Option<usize>) -> (tempfile::TempDir, SetTree) {
    let scratch = tempfile::tempdir().unwrap();
    let [input, place] = ["in", "set"].map(|name| scratch.path().join(name));
    fs::create_dir(&input).unwrap();
    fs::write(input.join("data"), data).unwrap();
    fs::File::options()
        .write(true)
        .open(input.join("data"))
        .unwrap()
        .set_len(4 * SHARD as u64)
        .unwrap();
    let mut options = PackOptions::new([&place]);
    options.need = Some(1);
    pack(&[&input], &options, &Control::default()).unwrap();
    if let Some(offset) = damage_at {
        let mut piece = fs::read(place.join("in.piece1")).unwrap();
        piece[offset] ^= 1;
        fs::write(place.join("in.piece1"), piece).unwrap();
    }
    let set = Set::open(&[&place], &Selection::default(), &Control::default()).unwrap();
    (scratch, set.into_tree().unwrap())
}

fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().finalize_xof().fill(&mut bytes);
    bytes
}

#[test]
fn any_range_reads_back_from_several_threads() {
    let mut data = noise(2 * SHARD + 5);
    let (_scratch, tree) = tree_of(&data, None);
    data.resize(4 * SHARD, 0);
    std::thread::scope(|scope| {
        for start in [2 * SHARD - 3, 0, SHARD - 1, 4 * SHARD - 10] {
            let (mut file, data) = (tree.open("in/data").unwrap(), &data);
            scope.spawn(move || {
                file.seek(SeekFrom::Start(start as u64)).unwrap();
                let mut bytes = Vec::new();
                file.take(300_000).read_to_end(&mut bytes).unwrap();
                assert!(bytes == data[start..data.len().min(start + 300_000)]);
            });
        }
    });
    let mut file = tree.open("./in/data").unwrap();
    assert_eq!(file.seek(SeekFrom::End(5)).unwrap(), file.size() + 5);
    assert_eq!(file.read(&mut [0; 9]).unwrap(), 0);
    assert!(file.seek(SeekFrom::Current(i64::MIN)).is_err());
    assert_eq!(tree.open("in/typo").unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(tree.open("in").unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn a_read_stops_before_lost_bytes_and_can_go_on_after_them() {
    let data = noise(2 * SHARD + 5);
    let (_scratch, tree) = tree_of(&data, Some(SHARD + 500_000));
    let (mut file, mut bytes) = (tree.open("in/data").unwrap(), Vec::new());
    let error = file.read_to_end(&mut bytes).unwrap_err().downcast::<Error>().unwrap();
    assert_eq!((error.kind(), error.path()), (ErrorKind::DataLost, Some("in/data".as_ref())));
    assert!(bytes == data[..SHARD]);
    let mut end = [0; 5];
    file.seek(SeekFrom::Current(SHARD as i64)).unwrap();
    file.read_exact(&mut end).unwrap();
    assert_eq!(end, data[2 * SHARD..]);
}
