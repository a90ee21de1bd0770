//! Deletes files from a place, each only if it is still what a plan found it to be.

use tercet_text::show;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::publish::occupant::Occupant;
use crate::publish::place::LockedPlace;
use crate::runtime::control::Control;

impl LockedPlace {
    /// Calls `on_removed` for each of `files` that is gone, and makes that durable.
    pub fn remove_all(
        &self,
        files: &[&Occupant],
        control: &Control,
        mut on_removed: impl FnMut(&Occupant),
    ) -> Result<()> {
        if files.is_empty() {
            return Ok(());
        }
        self.confirm_lock()?;
        for file in files {
            let now = Occupant::examine(self, &file.listed, control)?;
            if now.content != file.content {
                let path = self.address().child_display(&file.listed.name);
                let message = format!(
                    "{} has changed meanwhile, and was not deleted; try again",
                    show(&path)
                );
                return Err(now
                    .failure
                    .unwrap_or(Error::new(ErrorKind::Exists, message).with_path(path)));
            }
            self.remove(&file.listed.name)?;
            on_removed(file);
        }
        self.sync().and_then(|()| self.confirm_medium())
    }
}
