//! AES-256-GCM and SHA-256 without C. The bulk of the data goes through WebCrypto instead.

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};
use sha2::Digest;
use tercet_codec::Context;

use crate::diagnostics::error::Result;

pub(crate) struct AesKey {
    cipher: Aes256Gcm,
    /// For WebCrypto.
    pub bytes: [u8; 32],
}

impl AesKey {
    pub fn new(key: &[u8; 32]) -> Result<Self> {
        Ok(Self { cipher: Aes256Gcm::new(key.into()), bytes: *key })
    }

    pub fn decrypt(&self, context: &Context, tag: &[u8; 16], payload: &mut [u8]) -> bool {
        let (nonce, data) = (context.nonce().into(), context.associated_data());
        self.cipher.decrypt_inout_detached(&nonce, &data, payload.into(), tag.into()).is_ok()
    }
}

#[derive(Default)]
pub(crate) struct Sha256State(sha2::Sha256);

impl Sha256State {
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    pub fn finish(self) -> [u8; 32] {
        self.0.finalize().into()
    }
}
