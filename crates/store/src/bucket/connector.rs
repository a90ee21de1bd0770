//! Opens connections: TCP, through a proxy if there is one, and TLS on top.

use std::error::Error;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use http::Uri;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Intercept;
use hyper_util::rt::TokioIo;
use rustls::{ClientConfig, ConfigBuilder, RootCertStore, WantsVerifier};
use tokio::net::TcpStream;
use tower_service::Service;

use super::certificates::Verifier;
use super::config::resolve::Config;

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
