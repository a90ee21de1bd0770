//! A plain model of who holds what. It goes by the bytes that tercet wrote, and shares no code with
//! the search, the verdict or the plans that it checks.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use tercet_format::recovery::{ChecksumSector, SECTOR_LEN};
use tercet_format::{Envelope, Manifest, Params, SetId, VolumeMark};

use super::drives::{DRIVES, File, State};

/// A piece, and the number of one of its volumes.
pub type Key = (usize, u32);

/// What a file was when it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Volume(Key),
    Recovery(Key),
    Manifest,
}

/// A set that some pack has written all the volumes of.
pub struct KnownSet {
    pub params: Params,
    /// Which of the inputs it holds.
    pub input: usize,
    /// The number of its first file among all that were written, so that a later set has a higher one.
    /// A repacked set has that of its source.
    pub first_file: usize,
    pub volumes: BTreeMap<Key, Arc<Vec<u8>>>,
}

#[derive(Default)]
pub struct Model {
    pub sets: BTreeMap<SetId, KnownSet>,
    /// By the address of the written bytes, which live as long as the drives do.
    roles: HashMap<usize, (SetId, Role)>,
    files_seen: usize,
}

/// What some drives hold of one set.
#[derive(Clone, Debug, Default)]
pub struct Holding {
    pub intact: BTreeSet<Role>,
    /// Files that were written as these, and are no longer right.
    pub damaged: BTreeSet<Role>,
}

impl Holding {
    pub fn has(&self, role: Role) -> bool {
        self.intact.contains(&role) || self.damaged.contains(&role)
    }

    pub fn roles(&self) -> impl Iterator<Item = Role> + '_ {
        self.intact.union(&self.damaged).copied()
    }

    pub fn volumes(&self) -> impl Iterator<Item = Key> + '_ {
        self.roles().filter_map(|role| if let Role::Volume(key) = role { Some(key) } else { None })
    }

    pub fn has_recovery_data(&self) -> bool {
        self.intact.iter().any(|role| matches!(role, Role::Recovery(_)))
    }
}

impl Model {
    /// Looks at the files that the last command wrote. Those of a new set hold `input`.
    pub fn learn(&mut self, state: &State, input: usize) {
        let known: BTreeSet<SetId> = self.sets.keys().copied().collect();
        for (first_file, file) in state.files.iter().enumerate().skip(self.files_seen) {
            let Some((id, role, params)) = identify(&file.written) else { continue };
            self.roles.insert(Arc::as_ptr(&file.written).addr(), (id, role));
            if let (Role::Volume(key), Some(params)) = (role, params) {
                let new = KnownSet { params, input, first_file, volumes: BTreeMap::new() };
                let volumes = &mut self.sets.entry(id).or_insert(new).volumes;
                // A pack that failed has left parts of volumes, and a copy may be of a damaged one.
                if file.is_finished && !known.contains(&id) {
                    volumes.insert(key, Arc::clone(&file.written));
                }
            }
        }
        self.files_seen = state.files.len();
    }

    pub fn role_of(&self, file: &File) -> Option<(SetId, Role)> {
        self.roles.get(&Arc::as_ptr(&file.written).addr()).copied()
    }

    /// Hidden files do not count: nobody would think of copying them.
    pub fn holding(&self, state: &State, id: SetId, drives: &[usize]) -> Holding {
        let mut holding = Holding::default();
        for (name, file) in drives.iter().flat_map(|drive| state.files_on(*drive)) {
            let role = self.role_of(file).filter(|(of, _)| *of == id);
            let Some((_, role)) = role.filter(|_| name.1.as_encoded_bytes()[0] != b'.') else {
                continue;
            };
            let right = match role {
                Role::Volume(key) => self.sets[&id].volumes.get(&key),
                _ => Some(&file.written),
            };
            let is_intact = right == Some(&file.bytes);
            if is_intact { &mut holding.intact } else { &mut holding.damaged }.insert(role);
        }
        holding
    }

    /// The sets of which any drive has a file.
    pub fn sets_at_hand(&self, state: &State) -> BTreeSet<SetId> {
        let files = (0..DRIVES).flat_map(|drive| state.files_on(drive));
        let ids = files.filter_map(|(_, file)| Some(self.role_of(file)?.0));
        ids.filter(|id| self.sets.contains_key(id)).collect()
    }

    /// The volumes of the set that `holding` has no intact file of.
    pub fn lacking(&self, id: SetId, holding: &Holding) -> Vec<Key> {
        let keys = self.sets[&id].volumes.keys().copied();
        keys.filter(|key| !holding.intact.contains(&Role::Volume(*key))).collect()
    }
}

fn identify(bytes: &[u8]) -> Option<(SetId, Role, Option<Params>)> {
    if let Ok(envelope) = Envelope::parse(bytes) {
        let Ok(head) = VolumeMark::decode(&envelope) else {
            return Some((Manifest::decode(&envelope).ok()?.id, Role::Manifest, None));
        };
        let role = Role::Volume((head.piece.into(), head.volume));
        return Some((head.id, role, Some(head.descriptor.params)));
    }
    let mut sectors = bytes.chunks_exact(SECTOR_LEN).map(ChecksumSector::decode);
    let of = sectors.find_map(Result::ok)?.header.volume;
    Some((of.set, Role::Recovery((of.piece.into(), of.volume)), None))
}
