//! AES-256-GCM on each payload, or a hash of it where the set is not encrypted.

use std::sync::Arc;

use argon2::{Algorithm, Argon2, Version};
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use tercet_format::{Argon2Costs, RecordKind, Seal, SetId, Slot};
use zeroize::Zeroizing;

use crate::advice::set::SetAdvice;
use crate::error::{Error, ErrorKind, Result};
use crate::passphrase::Passphrase;

/// The second choice of RFC 9106. The first takes 2 GiB, which a small machine lacks.
const COSTS: Argon2Costs = Argon2Costs { memory_kib: MEMORY_KIB, passes: 3, parallelism: 4 };
/// The simulator opens thousands of sets.
const MEMORY_KIB: u32 = if cfg!(test) { 32 } else { 64 << 10 };

/// What binds a payload to its record.
pub(crate) struct Context {
    pub id: SetId,
    pub number: u64,
    pub kind: RecordKind,
    pub compressed: bool,
}

impl Context {
    pub fn of(id: SetId, slot: &Slot) -> Self {
        Self { id, number: slot.position.number, kind: slot.kind, compressed: slot.compressed }
    }

    fn associated_data(&self) -> Vec<u8> {
        let flags = [self.kind as u8, self.compressed.into()];
        [&self.id.0[..], &self.number.to_le_bytes(), &flags].concat()
    }

    /// A key serves one set, and a set has one record of each number.
    fn nonce(&self) -> Nonce {
        let mut nonce = [0; 12];
        nonce[..8].copy_from_slice(&self.number.to_le_bytes());
        Nonce::assume_unique_for_key(nonce)
    }

    fn hash(&self, payload: &[u8]) -> [u8; 16] {
        let mut hasher = blake3::Hasher::new_derive_key("tercet 1 payload hash");
        // The payload comes first, so that BLAKE3 sees it in aligned chunks.
        let hash = hasher.update(payload).update(&self.associated_data()).finalize();
        std::array::from_fn(|index| hash.as_bytes()[index])
    }
}

#[derive(Clone)]
pub(crate) enum Cipher {
    Plain,
    Aes(Arc<LessSafeKey>),
}

impl Cipher {
    /// The cipher of a new encrypted set, and what its parameters record about it.
    pub fn create(
        secret: &[u8; 32],
        salt: &[u8; 16],
        passphrase: Option<&Passphrase>,
    ) -> Result<(Self, Seal)> {
        let Some(passphrase) = passphrase else {
            return Ok((Self::from_material(secret)?, Seal::Shares));
        };
        let material = key_material(secret, salt, passphrase, COSTS)?;
        let seal = Seal::Passphrase { costs: COSTS, check: passphrase_check(&material) };
        Ok((Self::from_material(&material)?, seal))
    }

    /// The cipher of an existing set.
    pub fn open(
        secret: &[u8; 32],
        salt: &[u8; 16],
        seal: Seal,
        passphrase: Option<&Passphrase>,
    ) -> Result<Self> {
        let refuse = |message: &str| Err(Error::new(ErrorKind::Passphrase, message));
        match (seal, passphrase) {
            (Seal::None, None) => Ok(Self::Plain),
            (Seal::Shares, None) => Self::from_material(secret),
            (Seal::Passphrase { costs, check }, Some(passphrase)) => {
                let material = key_material(secret, salt, passphrase, costs)?;
                if passphrase_check(&material) != check {
                    let advice = passphrase
                        .whitespace_warning()
                        .unwrap_or("check its spelling and try again");
                    return refuse(&format!(
                        "wrong passphrase (the key shares are intact, so this is not damage); {advice}"
                    ));
                }
                Self::from_material(&material)
            }
            (Seal::Passphrase { .. }, None) => {
                Err(Error::new(ErrorKind::Passphrase, "the set needs its passphrase")
                    .with_advice(SetAdvice::GivePassphrase))
            }
            (_, Some(_)) => refuse(
                "the set has no passphrase, so it may not be the one that you made; if it is, \
                 leave the passphrase out",
            ),
        }
    }

    fn from_material(material: &[u8]) -> Result<Self> {
        let key = Zeroizing::new(blake3::derive_key("tercet 1 cipher key", material));
        let key = UnboundKey::new(&AES_256_GCM, &key[..]).map_err(Error::internal)?;
        Ok(Self::Aes(Arc::new(LessSafeKey::new(key))))
    }

    /// Encrypts `payload` in place, and returns its tag.
    pub fn encrypt(&self, context: &Context, payload: &mut [u8]) -> Result<[u8; 16]> {
        let Self::Aes(key) = self else { return Ok(context.hash(payload)) };
        let data = Aad::from(context.associated_data());
        let tag = key.seal_in_place_separate_tag(context.nonce(), data, payload);
        tag.map_err(Error::internal)?.as_ref().try_into().map_err(Error::internal)
    }

    /// Decrypts `payload` in place. If it is not authentic, what it then holds means nothing.
    #[must_use]
    pub fn decrypt(&self, context: &Context, tag: &[u8; 16], payload: &mut [u8]) -> bool {
        let Self::Aes(key) = self else { return context.hash(payload) == *tag };
        let data = Aad::from(context.associated_data());
        key.open_in_place_separate_tag(context.nonce(), data, tag, payload).is_ok()
    }
}

/// The secret, then the passphrase's Argon2 hash. With fewer than K shares no guess can be tested.
fn key_material(
    secret: &[u8; 32],
    salt: &[u8; 16],
    passphrase: &Passphrase,
    costs: Argon2Costs,
) -> Result<Zeroizing<Vec<u8>>> {
    let params = argon2::Params::new(costs.memory_kib, costs.passes, costs.parallelism, Some(32));
    let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params.map_err(Error::internal)?);
    let mut material = Zeroizing::new([*secret, [0; 32]].concat());
    argon2.hash_password_into(passphrase.as_bytes(), salt, &mut material[32..]).map_err(
        |cause| {
            let message =
                format!("cannot derive a key from the passphrase: {cause}; free some memory");
            Error::new(ErrorKind::Io, message)
        },
    )?;
    Ok(material)
}

fn passphrase_check(material: &[u8]) -> [u8; 16] {
    let hash = blake3::derive_key("tercet 1 passphrase check", material);
    std::array::from_fn(|index| hash[index])
}
