//! The [`Place`] for `sftp://` and `rclone:` addresses.

use std::ffi::OsStr;
use std::sync::Arc;

use super::client::Client;
use super::command::ServerCommand;
use super::download::Download;
use super::file::RemoteFile;
use super::folder::{Folder, is_folder, regular_file_len};
use super::lease::SftpLeaseFile;
use super::pool;
use super::session::Session;
use super::writer::SftpWriter;
use crate::address::rclone::RcloneAddress;
use crate::address::sftp::SftpAddress;
use crate::address::{Address, check_name};
use crate::environment::Environment;
use crate::error::{Error, ErrorKind, Result};
use crate::place::{Listed, Lock, Medium, Place, Reader, Settings, WritablePlace, Writer};
use crate::remote::breaker::Role;
use crate::remote::lease::Lease;
use crate::remote::reader::RemoteReader;
use crate::remote::runtime::runtime;

/// The limit of nearly all file systems.
const MAX_NAME_LEN: usize = 255;

pub struct SftpFolder {
    address: Address,
    folder: Arc<Folder>,
}

impl SftpFolder {
    pub fn over_ssh(
        address: &SftpAddress,
        settings: &Settings,
        environment: &Environment,
    ) -> Result<Self> {
        let path = address.path.to_string();
        // A server takes a relative path as starting in the home folder.
        let path = match path.strip_prefix("/~") {
            Some(in_home) if in_home.is_empty() || in_home.starts_with('/') => {
                format!(".{in_home}")
            }
            _ => path,
        };
        let command = ServerCommand::ssh(address, environment);
        Self::new(Address::Sftp(address.clone()), command, path, settings)
    }

    pub fn over_rclone(
        address: &RcloneAddress,
        settings: &Settings,
        environment: &Environment,
    ) -> Result<Self> {
        let command = ServerCommand::rclone(address, environment);
        Self::new(Address::Rclone(address.clone()), command, "/".into(), settings)
    }

    fn new(
        address: Address,
        command: std::result::Result<ServerCommand, String>,
        path: String,
        settings: &Settings,
    ) -> Result<Self> {
        let command =
            command.map_err(|reason| Error::cannot(ErrorKind::Config, "use", &address, reason))?;
        let client = pool::client(command, &settings.cancel, runtime(&address)?);
        Ok(Self { address, folder: Arc::new(Folder::new(client, path)) })
    }

    /// The length of the regular file at this `sftp://` address, or `None` for a folder.
    pub fn len_as_file(&self) -> Result<Option<u64>> {
        let found = self.client().wait("open", &self.address, self.folder.stat())?;
        match regular_file_len(&found) {
            None if !is_folder(&found) => {
                let reason = "it is not a regular file or a folder; check the path";
                Err(Error::cannot(ErrorKind::Invalid, "read", &self.address, reason))
            }
            len => Ok(len),
        }
    }

    /// The length of the file at `address`, or `None` for a folder.
    pub fn rclone_file_len(
        address: &RcloneAddress,
        settings: &Settings,
        environment: &Environment,
    ) -> Result<Option<u64>> {
        let Some((parent, name)) = address.parent_and_name() else {
            return Ok(None);
        };
        // rclone serves a file as a folder that holds only that file. A real folder can look the
        // same, and only its parent tells the two apart.
        let listing = Self::over_rclone(address, settings, environment)?.list()?;
        if !matches!(&listing[..], [only] if only.name == name) {
            return Ok(None);
        }
        let siblings = Self::over_rclone(&parent, settings, environment)?.list()?;
        Ok(siblings.iter().find(|file| file.name == name).map(|file| file.len))
    }

    fn client(&self) -> &Client {
        &self.folder.client
    }

    fn file(&self, name: &OsStr) -> Result<RemoteFile> {
        check_name(&self.address, name)?;
        let Some(text) = name.to_str().filter(|name| name.len() <= MAX_NAME_LEN) else {
            let reason = "the name is too long or is not UTF-8; choose a short and plain name";
            return Err(Error::cannot(ErrorKind::Invalid, "name a file in", &self.address, reason));
        };
        Ok(RemoteFile::new(self.folder.clone(), text, self.address.child_display(name)))
    }
}

impl Place for SftpFolder {
    fn address(&self) -> &Address {
        &self.address
    }

    fn medium(&self) -> Result<Medium> {
        Ok(Medium { can_rename: true, ..Medium::default() })
    }

    fn list(&self) -> Result<Vec<Listed>> {
        let mut files = self.client().wait("list", &self.address, self.folder.list())?;
        files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(files)
    }

    fn open(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        let download = Download::new(self.file(&file.name)?);
        Ok(Box::new(RemoteReader::new(download, file.len, self.client().runtime)))
    }
}

impl WritablePlace for SftpFolder {
    fn prepare(&self) -> Result<bool> {
        if self.client().command.is_rclone() {
            // rclone creates folders when it uploads, but a wrong remote should show before that.
            return self.client().wait("use", &self.address, self.folder.list()).map(|_| false);
        }
        self.client().wait("use", &self.address, self.folder.create())
    }

    fn remove_if_empty(&self) {
        let path = &self.folder.path;
        let request = |session: Arc<Session>| async move { session.remove_folder(path).await };
        if !self.client().command.is_rclone() {
            // This fails for a folder with files in it, as it should.
            let _ = self.client().runtime.block_on(self.client().run(Role::CleanUp, request));
        }
    }

    fn create(&self, name: &OsStr) -> Result<Box<dyn Writer>> {
        Ok(Box::new(SftpWriter::create(self.file(name)?)?))
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> Result<()> {
        let (from, to) = (self.file(from)?, self.file(to)?);
        let action = format!("rename {} to", from.location);
        self.client().wait(&action, &to.location, self.folder.rename(&from.path, &to.path))
    }

    fn remove(&self, name: &OsStr) -> Result<()> {
        let file = self.file(name)?;
        self.client().wait("remove", &file.location, self.folder.remove(&file.path))
    }

    /// Each change has already synced the folder, which cost no round trip of its own.
    fn sync(&self) -> Result<()> {
        Ok(())
    }

    fn lock(&self, name: &OsStr) -> Result<Box<dyn Lock>> {
        let (file, client) = (SftpLeaseFile(self.file(name)?), self.client());
        Ok(Box::new(Lease::take(file, client.command.timeout, client.runtime)?))
    }
}
