//! Decides which servers' certificates are trusted.
//!
//! `openssl req -x509` makes a self-signed certificate that is marked as an authority and may have
//! its host only as the common name. The web's rules refuse both. As in curl, such a certificate is
//! accepted if that very certificate is in the user's CA bundle.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

/// The DER encoding of the object identifier 2.5.4.3.
const COMMON_NAME: [u8; 5] = [0x06, 0x03, 0x55, 0x04, 0x03];
const UTF8_STRING: u8 = 0x0c;
const PRINTABLE_STRING: u8 = 0x13;

#[derive(Debug)]
pub struct Verifier {
    standard: Arc<WebPkiServerVerifier>,
    bundle: Vec<CertificateDer<'static>>,
}

impl Verifier {
    /// Trusts the system's authorities and those in `ca_bundle`.
    pub fn new(ca_bundle: Option<&Path>, provider: Arc<CryptoProvider>) -> Result<Self, String> {
        let mut roots = RootCertStore::empty();
        let mut bundle = Vec::new();
        if let Some(path) = ca_bundle {
            let refuse = |reason: &str| {
                let path = path.display();
                format!("the CA bundle {path} {reason}; name a file of PEM certificates")
            };
            let pem =
                std::fs::read(path).map_err(|cause| refuse(&format!("is unreadable: {cause}")))?;
            bundle.extend(CertificateDer::pem_slice_iter(&pem).flatten());
            roots.add_parsable_certificates(bundle.iter().cloned());
            if roots.is_empty() {
                return Err(refuse("holds no certificate"));
            }
        }
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let standard = WebPkiServerVerifier::builder_with_provider(roots.into(), provider)
            .build()
            .map_err(|_| "this system has no CA certificates; install them or set AWS_CA_BUNDLE")?;
        Ok(Self { standard, bundle })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.standard.verify_server_cert(certificate, intermediates, host, ocsp_response, now)
        {
            Err(error) if is_excusable(&error) && self.bundle.contains(certificate) => {
                check_host(certificate, host).map(|()| ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.standard.supported_verify_schemes()
    }
}

/// webpki checks the dates before either of these, so an expired certificate is never excused.
fn is_excusable(error: &Error) -> bool {
    match error {
        Error::InvalidCertificate(CertificateError::Other(other)) => {
            matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
        }
        other => names_no_host(other),
    }
}

fn names_no_host(error: &Error) -> bool {
    matches!(
        error,
        Error::InvalidCertificate(CertificateError::NotValidForNameContext { presented, .. })
            if presented.is_empty()
    )
}

/// The common name counts only if the certificate has no alternative names.
fn check_host(certificate: &CertificateDer<'_>, host: &ServerName<'_>) -> Result<(), Error> {
    match verify_server_name(&ParsedCertificate::try_from(certificate)?, host) {
        Err(error) if names_no_host(&error) && has_common_name(certificate, &host.to_str()) => {
            Ok(())
        }
        verdict => verdict,
    }
}

fn has_common_name(certificate: &CertificateDer<'_>, host: &str) -> bool {
    let (Ok(parsed), Ok(len)) =
        (webpki::EndEntityCert::try_from(certificate), u8::try_from(host.len()))
    else {
        return false;
    };
    [UTF8_STRING, PRINTABLE_STRING].into_iter().any(|tag| {
        let attribute = [&COMMON_NAME[..], &[tag, len], host.as_bytes()].concat();
        parsed.subject().windows(attribute.len()).any(|part| part.eq_ignore_ascii_case(&attribute))
    })
}
