//! AES-256-GCM, SHA-256 and random bytes, from the libraries that have them.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::digest;
use tercet_codec::Context;

use crate::diagnostics::error::{Error, ErrorKind, Result};

pub(crate) struct AesKey(LessSafeKey);

impl AesKey {
    pub fn new(key: &[u8; 32]) -> Result<Self> {
        Ok(Self(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).map_err(Error::internal)?)))
    }

    pub fn encrypt(&self, context: &Context, payload: &mut [u8]) -> Result<[u8; 16]> {
        let (nonce, data) = nonce_and_data(context);
        let tag = self.0.seal_in_place_separate_tag(nonce, data, payload);
        tag.map_err(Error::internal)?.as_ref().try_into().map_err(Error::internal)
    }

    pub fn decrypt(&self, context: &Context, tag: &[u8; 16], payload: &mut [u8]) -> bool {
        let (nonce, data) = nonce_and_data(context);
        self.0.open_in_place_separate_tag(nonce, data, tag, payload).is_ok()
    }
}

fn nonce_and_data(context: &Context) -> (Nonce, Aad<Vec<u8>>) {
    (Nonce::assume_unique_for_key(context.nonce()), Aad::from(context.associated_data()))
}

pub(crate) struct Sha256State(digest::Context);

impl Default for Sha256State {
    fn default() -> Self {
        Self(digest::Context::new(&digest::SHA256))
    }
}

impl Sha256State {
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    pub fn finish(self) -> [u8; 32] {
        let sum = self.0.finish();
        std::array::from_fn(|at| sum.as_ref()[at])
    }
}

pub(crate) fn random_bytes<const LEN: usize>() -> Result<[u8; LEN]> {
    let mut bytes = [0; LEN];
    getrandom::fill(&mut bytes).map_err(|cause| {
        Error::new(ErrorKind::Io, format!("the system gives no random bytes for a key: {cause}"))
    })?;
    Ok(bytes)
}
