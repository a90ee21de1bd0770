//! A fresh place for one test, and short ways to fill and read it.

use std::ffi::OsStr;
use std::sync::Arc;

use tempfile::TempDir;
use tercet_store::{Address, Environment, Error, Listed, Result, Settings, WritablePlace, Writer};

pub const MIB: usize = 1 << 20;
/// About one piece's share of a shard, and aligned with nothing.
pub const RECORD_LEN: usize = 1_398_407;

pub struct Site {
    pub place: Arc<dyn WritablePlace>,
    pub environment: Environment,
    pub settings: Settings,
    /// Where the files really are, if that is on this machine.
    #[allow(dead_code, reason = "only some features read it; it also keeps the folder alive")]
    pub folder: Option<TempDir>,
}

impl Site {
    pub fn new(address: &str, environment: Environment, settings: Settings) -> Self {
        let place = environment.connect(&parse(address), &settings).unwrap();
        Self { place, environment, settings, folder: None }
    }

    pub fn mapped() -> Self {
        Self::local(false)
    }

    pub fn plain() -> Self {
        Self::local(true)
    }

    fn local(no_mmap: bool) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings { no_mmap, ..Settings::default() };
        let site = Self::new(folder.path().to_str().unwrap(), Environment::default(), settings);
        Self { folder: Some(folder), ..site }
    }

    /// The address of `name` in this place.
    pub fn address_of(&self, name: &str) -> Address {
        parse(&self.place.address().child_display(name.as_ref()))
    }

    pub fn create(&self, name: &str) -> Box<dyn Writer> {
        self.place.create(name.as_ref()).unwrap()
    }

    pub fn try_put(&self, name: &str, bytes: &[u8]) -> Result<u64> {
        let writer = self.place.create(name.as_ref())?;
        write_records(&*writer, bytes)?;
        writer.finish()
    }

    pub fn put(&self, name: &str, bytes: &[u8]) -> Listed {
        assert_eq!(self.try_put(name, bytes).unwrap(), bytes.len() as u64);
        Listed { name: name.into(), len: bytes.len() as u64 }
    }

    pub fn try_get(&self, file: &Listed) -> Result<Vec<u8>> {
        let mut bytes = vec![0; file.len as usize + 1];
        let len = self.place.open(file)?.read_at(0, &mut bytes)?;
        bytes.truncate(len);
        Ok(bytes)
    }

    #[track_caller]
    pub fn assert_holds(&self, name: &str, bytes: &[u8]) {
        let files = self.place.list().unwrap();
        let file = files.iter().find(|file| file.name == name).expect("the file is listed");
        assert_eq!(file.len, bytes.len() as u64);
        assert!(self.try_get(file).unwrap() == bytes, "{name} holds other bytes");
    }

    pub fn names(&self) -> Vec<String> {
        let files = self.place.list().unwrap();
        files.into_iter().map(|file| file.name.into_string().unwrap()).collect()
    }
}

pub fn parse(address: &str) -> Address {
    Address::parse(OsStr::new(address)).unwrap()
}

/// Bytes that differ with `len`, and in which a misplaced range shows.
pub fn noise(len: usize) -> Vec<u8> {
    let mut block = vec![0; 65_521];
    fastrand::Rng::with_seed(len as u64).fill(&mut block);
    let mut bytes = block.repeat(len.div_ceil(block.len()));
    for (number, copy) in bytes.chunks_mut(block.len()).enumerate() {
        copy[8..16].copy_from_slice(&(number as u64).to_le_bytes());
    }
    bytes.truncate(len);
    bytes
}

pub fn write(writer: &dyn Writer, offset: usize, bytes: &[u8]) -> Result<()> {
    writer.write_with(offset as u64, bytes.len(), &mut |out| out.copy_from_slice(bytes))
}

pub fn write_records(writer: &dyn Writer, bytes: &[u8]) -> Result<()> {
    let mut records = bytes.chunks(RECORD_LEN).enumerate();
    records.try_for_each(|(number, record)| write(writer, number * RECORD_LEN, record))
}

/// Like `unwrap_err`, for values without `Debug`.
#[track_caller]
pub fn failure<T>(result: Result<T>) -> Error {
    result.map(drop).expect_err("this should have failed")
}

#[track_caller]
pub fn assert_says(error: &Error, words: &str) {
    assert!(error.to_string().contains(words), "{words:?} is missing from: {error}");
}
