//! Opens connections: TCP, through a proxy if there is one, and TLS on top.

use std::path::Path;
use std::sync::Arc;
use std::task::{Context, Poll};

use der::{AnyRef, Decode, SliceReader, Tag, Tagged};
use futures_util::future::BoxFuture;
use http::Uri;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Intercept;
use hyper_util::rt::TokioIo;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, ConfigBuilder, DigitallySignedStruct, Error, RootCertStore,
    SignatureScheme, WantsVerifier,
};
use tokio::net::TcpStream;
use tower_service::Service;

use super::config::Config;

pub type Connector = HttpsConnector<TcpConnector>;

#[derive(Clone)]
pub struct TcpConnector {
    proxy: Option<Intercept>,
}

pub fn to_endpoint(config: &Config) -> Result<Connector, String> {
    if config.endpoint.scheme() == "http" {
        return direct();
    }
    let tls = tls_builder()?;
    let verifier = Verifier::new(config.ca_bundle.as_deref(), tls.crypto_provider().clone())?;
    let tls = tls.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    Ok(connector(config.proxy.clone(), tls.with_no_client_auth()))
}

/// For plain HTTP. It does not load the system's certificates, of which there may be none.
pub fn direct() -> Result<Connector, String> {
    let tls = tls_builder()?.with_root_certificates(RootCertStore::empty());
    Ok(connector(None, tls.with_no_client_auth()))
}

fn tls_builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, String> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|cause| format!("TLS cannot be set up: {cause}; this is a bug"))
}

fn connector(proxy: Option<Intercept>, tls: ClientConfig) -> Connector {
    let builder = HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1();
    builder.wrap_connector(TcpConnector { proxy })
}

impl Service<Uri> for TcpConnector {
    type Response = TokioIo<TcpStream>;
    type Error = Box<dyn std::error::Error + Send + Sync>;
    type Future = BoxFuture<'static, Result<Self::Response, Self::Error>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, target: Uri) -> Self::Future {
        let proxy = self.proxy.clone();
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        Box::pin(async move {
            let stream = match proxy {
                None => tcp.call(target).await?,
                Some(proxy) => {
                    let mut tunnel = Tunnel::new(proxy.uri().clone(), tcp);
                    if let Some(login) = proxy.basic_auth() {
                        tunnel = tunnel.with_auth(login.clone());
                    }
                    tunnel.call(target).await?
                }
            };
            #[cfg(target_os = "linux")]
            limit_unsent(stream.inner());
            Ok(stream)
        })
    }
}

/// A socket otherwise takes megabytes at once, and an upload on a slow link looks stalled while
/// they drain. Unlike a smaller buffer, this does not limit the bytes in flight.
#[cfg(target_os = "linux")]
fn limit_unsent(stream: &TcpStream) {
    const MAX_UNSENT_LEN: u32 = 128 << 10;
    // Without it, slow links need a longer timeout.
    let _ = socket2::SockRef::from(stream).set_tcp_notsent_lowat(MAX_UNSENT_LEN);
}

/// The object identifier 2.5.4.3.
const COMMON_NAME: [u8; 3] = [0x55, 0x04, 0x03];

/// Decides which servers' certificates are trusted.
///
/// `openssl req -x509` makes a self-signed certificate that is marked as an authority and may have
/// its host only as the common name. The web's rules refuse both. As in curl, such a certificate is
/// accepted if that very certificate is in the user's CA bundle.
#[derive(Debug)]
struct Verifier {
    standard: Arc<WebPkiServerVerifier>,
    bundle: Vec<CertificateDer<'static>>,
}

impl Verifier {
    /// Trusts the system's authorities and those in `ca_bundle`.
    fn new(ca_bundle: Option<&Path>, provider: Arc<CryptoProvider>) -> Result<Self, String> {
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
    let Ok(parsed) = webpki::EndEntityCert::try_from(certificate) else { return false };
    // A subject is a series of sets of attributes, and each attribute is a type and a value.
    let attributes = der_values(parsed.subject()).flat_map(|set| der_values(set.value()));
    attributes.map(|attribute| Vec::from_iter(der_values(attribute.value()))).any(|attribute| {
        let [kind, name] = attribute[..] else { return false };
        (kind.tag(), kind.value()) == (Tag::ObjectIdentifier, &COMMON_NAME)
            && matches!(name.tag(), Tag::Utf8String | Tag::PrintableString)
            && name.value().eq_ignore_ascii_case(host.as_bytes())
    })
}

/// The DER values in `bytes`, as far as they are valid.
fn der_values(bytes: &[u8]) -> impl Iterator<Item = AnyRef<'_>> {
    let mut reader = SliceReader::new(bytes).ok();
    std::iter::from_fn(move || AnyRef::decode(reader.as_mut()?).ok())
}
