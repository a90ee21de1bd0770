//! Work on whole volumes that needs no other piece: checking, correcting, copying, and adding
//! recovery data.

pub(crate) mod bytes;
pub(crate) mod check_alone;
pub(crate) mod patch;
pub(crate) mod recovery_update;
pub(crate) mod side_files;
pub(crate) mod volume_copy;
