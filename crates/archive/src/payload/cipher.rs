//! AES-256-GCM on each payload, or a hash of it where the set is not encrypted.

use std::sync::Arc;

use tercet_codec::{Context, KeyMaterial};
use tercet_format::{Argon2Costs, Seal};

use crate::diagnostics::advice::SetAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::payload::crypto::AesKey;
use crate::payload::passphrase::Passphrase;

/// The second choice of RFC 9106. The first takes 2 GiB, which a small machine lacks.
const COSTS: Argon2Costs = Argon2Costs { memory_kib: MEMORY_KIB, passes: 3, parallelism: 4 };
/// The simulator opens thousands of sets.
const MEMORY_KIB: u32 = if cfg!(test) { 32 } else { 64 << 10 };

#[derive(Clone)]
pub(crate) enum Cipher {
    Plain,
    Aes(Arc<AesKey>),
}

impl Cipher {
    /// The cipher of a new encrypted set, and what its parameters record about it.
    pub fn create(
        secret: &[u8; 32],
        salt: &[u8; 16],
        passphrase: Option<&Passphrase>,
    ) -> Result<(Self, Seal)> {
        let Some(passphrase) = passphrase else {
            return Ok((Self::from_material(&KeyMaterial::of_secret(secret))?, Seal::Shares));
        };
        let material = KeyMaterial::with_passphrase(secret, salt, passphrase.as_bytes(), COSTS)?;
        let seal = Seal::Passphrase { costs: COSTS, check: material.check() };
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
            (Seal::Shares, None) => Self::from_material(&KeyMaterial::of_secret(secret)),
            (Seal::Passphrase { costs, check }, Some(passphrase)) => {
                let material =
                    KeyMaterial::with_passphrase(secret, salt, passphrase.as_bytes(), costs)?;
                if material.check() != check {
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

    fn from_material(material: &KeyMaterial) -> Result<Self> {
        Ok(Self::Aes(Arc::new(AesKey::new(&material.key())?)))
    }

    /// Encrypts `payload` in place, and returns its tag.
    #[cfg(not(target_family = "wasm"))]
    pub fn encrypt(&self, context: &Context, payload: &mut [u8]) -> Result<[u8; 16]> {
        let Self::Aes(key) = self else { return Ok(context.hash(payload)) };
        key.encrypt(context, payload)
    }

    /// Decrypts `payload` in place. If it is not authentic, what it then holds means nothing.
    #[must_use]
    pub fn decrypt(&self, context: &Context, tag: &[u8; 16], payload: &mut [u8]) -> bool {
        let Self::Aes(key) = self else { return context.hash(payload) == *tag };
        key.decrypt(context, tag, payload)
    }
}

/// What is needed to read a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Secrecy {
    /// It is not encrypted, and a single piece can reveal its contents.
    Unsealed,
    /// Enough pieces.
    Sealed,
    /// Enough pieces and a passphrase.
    Passphrase,
}

impl Secrecy {
    pub(crate) fn of(seal: Seal) -> Self {
        match seal {
            Seal::None => Self::Unsealed,
            Seal::Shares => Self::Sealed,
            Seal::Passphrase { .. } => Self::Passphrase,
        }
    }
}
