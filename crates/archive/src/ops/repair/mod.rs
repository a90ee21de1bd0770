//! Repairing: verify, plan where to write, write the volumes, update the manifests.

pub(crate) mod destinations;
pub(crate) mod manifests;
pub(crate) mod plan;
pub(crate) mod run;
pub(crate) mod volume_size;
