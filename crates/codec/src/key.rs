//! What AES-256-GCM is given for a record: the key, the nonce and the associated data.

use argon2::{Algorithm, Argon2, Version};
use tercet_format::{Argon2Costs, RecordKind, SetId, Slot};
use zeroize::Zeroizing;

use crate::error::{Error, Result};

/// What a set's key is derived from.
pub struct KeyMaterial(Zeroizing<Vec<u8>>);

impl KeyMaterial {
    pub fn of_secret(secret: &[u8; 32]) -> Self {
        Self(Zeroizing::new(secret.to_vec()))
    }

    /// The secret, then the passphrase's Argon2 hash. With fewer than K shares no guess can be tested.
    pub fn with_passphrase(
        secret: &[u8; 32],
        salt: &[u8; 16],
        passphrase: &[u8],
        costs: Argon2Costs,
    ) -> Result<Self> {
        let params =
            argon2::Params::new(costs.memory_kib, costs.passes, costs.parallelism, Some(32));
        let argon2 =
            Argon2::new(Algorithm::Argon2id, Version::V0x13, params.map_err(Error::internal)?);
        let mut material = Zeroizing::new([*secret, [0; 32]].concat());
        let hashed = argon2.hash_password_into(passphrase, salt, &mut material[32..]);
        hashed.map_err(|cause| Error::Memory(cause.to_string()))?;
        Ok(Self(material))
    }

    /// What the set records, to tell a wrong passphrase from damage.
    pub fn check(&self) -> [u8; 16] {
        let hash = blake3::derive_key("tercet 1 passphrase check", &self.0);
        std::array::from_fn(|index| hash[index])
    }

    pub fn key(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(blake3::derive_key("tercet 1 cipher key", &self.0))
    }
}

/// What binds a payload to its record.
pub struct Context {
    pub id: SetId,
    pub number: u64,
    pub kind: RecordKind,
    pub compressed: bool,
}

impl Context {
    pub fn of(id: SetId, slot: &Slot) -> Self {
        Self { id, number: slot.position.number, kind: slot.kind, compressed: slot.compressed }
    }

    pub fn associated_data(&self) -> Vec<u8> {
        let flags = [self.kind as u8, self.compressed.into()];
        [&self.id.0[..], &self.number.to_le_bytes(), &flags].concat()
    }

    /// A key serves one set, and a set has one record of each number.
    pub fn nonce(&self) -> [u8; 12] {
        let mut nonce = [0; 12];
        nonce[..8].copy_from_slice(&self.number.to_le_bytes());
        nonce
    }

    /// The tag of a payload that is not encrypted.
    pub fn hash(&self, payload: &[u8]) -> [u8; 16] {
        let mut hasher = blake3::Hasher::new_derive_key("tercet 1 payload hash");
        // The payload comes first, so that BLAKE3 sees it in aligned chunks.
        let hash = hasher.update(payload).update(&self.associated_data()).finalize();
        std::array::from_fn(|index| hash.as_bytes()[index])
    }
}
