//! Opens connections: TCP, through a proxy if there is one, and TLS on top.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use http::Uri;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Intercept;
use hyper_util::rt::TokioIo;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tower_service::Service;

use super::config::Config;

pub type Connector = HttpsConnector<Dialer>;

#[derive(Clone)]
pub struct Dialer {
    proxy: Option<Intercept>,
}

pub fn to_endpoint(config: &Config) -> Result<Connector, String> {
    if config.endpoint.scheme() == "http" {
        return direct();
    }
    connector(config.proxy.clone(), trusted_roots(config.ca_bundle.as_deref())?)
}

/// For plain HTTP. It spares loading the system's certificates, of which there may be none.
pub fn direct() -> Result<Connector, String> {
    connector(None, RootCertStore::empty())
}

fn connector(proxy: Option<Intercept>, roots: RootCertStore) -> Result<Connector, String> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|cause| format!("TLS cannot be set up: {cause}; this is a bug"))?
        .with_root_certificates(roots)
        .with_no_client_auth();
    let builder = HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1();
    Ok(builder.wrap_connector(Dialer { proxy }))
}

fn trusted_roots(ca_bundle: Option<&Path>) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    if let Some(path) = ca_bundle {
        let refuse = |reason: &str| {
            format!("the CA bundle {} {reason}; name a file of PEM certificates", path.display())
        };
        let pem =
            std::fs::read(path).map_err(|cause| refuse(&format!("is unreadable: {cause}")))?;
        roots.add_parsable_certificates(CertificateDer::pem_slice_iter(&pem).flatten());
        if roots.is_empty() {
            return Err(refuse("holds no certificate"));
        }
    }
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err("this system has no CA certificates; install them or set AWS_CA_BUNDLE".into());
    }
    Ok(roots)
}

impl Service<Uri> for Dialer {
    type Response = TokioIo<TcpStream>;
    type Error = Box<dyn Error + Send + Sync>;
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
