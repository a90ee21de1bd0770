//! The HTTP client under object_store. The one that comes with it times whole bodies, follows
//! redirects and hides status codes; this one reports movement and fails with a [`Fault`].

use std::convert::Infallible;
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use chrono::{DateTime, TimeDelta, Utc};
use futures_util::{Stream, StreamExt, stream};
use http_body_util::{BodyExt, Limited};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpRequestBody,
    HttpResponse, HttpResponseBody, HttpService,
};
use parking_lot::Mutex;
use reqwest::{Certificate, ClientBuilder, Url, redirect};

use super::attempt::Attempt;
use super::config::is_loopback;
use super::fault::{Fault, root_cause};

/// Movement is seen each time the connection takes this much of a body.
const SLICE_LEN: usize = 32 << 10;
/// Well above a page of a listing and the longest range that is asked for.
const MAX_BODY_LEN: usize = 16 << 20;
const MAX_ERROR_BODY_LEN: usize = 64 << 10;
/// Amazon closes idle connections after 20 seconds.
const POOL_IDLE_TIME: Duration = Duration::from_secs(15);

#[derive(Clone, Debug)]
pub struct Transport {
    client: reqwest::Client,
    /// How far the server's clock is ahead of this machine's.
    clock_offset: Arc<Mutex<TimeDelta>>,
}

impl Transport {
    pub fn to_endpoint(endpoint: &Url, ca_bundle: Option<&Path>) -> Result<Self, String> {
        let mut builder = reqwest::Client::builder();
        if is_loopback(endpoint) {
            builder = builder.no_proxy();
        }
        if endpoint.scheme() == "http" {
            // This spares loading the system's certificates, of which there may be none.
            builder = builder.tls_certs_only([]);
        } else if let Some(path) = ca_bundle {
            builder = builder.tls_certs_merge(read_certificates(path)?);
        }
        Self::build(builder)
    }

    /// The metadata service hands out keys, which must not pass through a proxy.
    pub fn to_metadata_service() -> Result<Self, String> {
        Self::build(reqwest::Client::builder().no_proxy().tls_certs_only([]))
    }

    /// The time by the server's clock, as of its latest answer.
    pub fn server_time(&self) -> DateTime<Utc> {
        Utc::now() + *self.clock_offset.lock()
    }

    fn build(builder: ClientBuilder) -> Result<Self, String> {
        let builder = builder
            .user_agent(concat!("tercet/", env!("CARGO_PKG_VERSION")))
            // A redirect would take the session token to a host that the user never named.
            .redirect(redirect::Policy::none())
            // Parallel transfers are faster on connections of their own, and stall alone.
            .http1_only()
            .pool_idle_timeout(POOL_IDLE_TIME);
        let client = builder.build().map_err(|error| {
            let cause = root_cause(&error);
            format!("TLS cannot be set up ({cause}); install CA certificates or set AWS_CA_BUNDLE")
        })?;
        Ok(Self { client, clock_offset: Arc::default() })
    }

    async fn exchange(&self, request: HttpRequest) -> Result<HttpResponse, Fault> {
        let attempt = Attempt::current();
        let (mut head, body) = request.into_parts();
        let body = match body.content_length() {
            0 => reqwest::Body::from(Bytes::new()),
            len => {
                // Left to itself a stream is sent chunked, which S3 refuses.
                head.headers.insert(http::header::CONTENT_LENGTH, len.into());
                reqwest::Body::wrap_stream(in_slices(body, attempt.clone()))
            }
        };
        let failed = |error: reqwest::Error| Fault::connection(&error.without_url());
        let request = http::Request::from_parts(head, body).try_into().map_err(failed)?;
        let response = self.client.execute(request).await.map_err(failed)?;

        let (head, body) = http::Response::from(response).into_parts();
        let date = head.headers.get(http::header::DATE).and_then(|date| date.to_str().ok());
        if let Some(Ok(date)) = date.map(DateTime::parse_from_rfc2822) {
            *self.clock_offset.lock() = date.to_utc() - Utc::now();
        }
        if !head.status.is_success() {
            let body = Limited::new(body, MAX_ERROR_BODY_LEN).collect().await;
            let body = body.map(|body| body.to_bytes()).unwrap_or_default();
            return Err(Fault::refused(head.status, &head.headers, &body));
        }
        let body = Limited::new(body, MAX_BODY_LEN)
            .map_frame(move |frame| {
                attempt.moved();
                frame
            })
            .map_err(|error| carrying(Fault::connection(&*error)));
        Ok(HttpResponse::from_parts(head, HttpResponseBody::new(body)))
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        self.exchange(request).await.map_err(carrying)
    }
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

fn carrying(fault: Fault) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, fault)
}

fn in_slices(
    body: HttpRequestBody,
    attempt: Attempt,
) -> impl Stream<Item = Result<Bytes, Infallible>> {
    // A body that is all in memory has no errors to lose.
    let buffers = body.into_data_stream().flat_map(stream::iter);
    let slices = buffers.flat_map(|buffer| {
        let (len, starts) = (buffer.len(), (0..buffer.len()).step_by(SLICE_LEN));
        stream::iter(starts.map(move |start| buffer.slice(start..len.min(start + SLICE_LEN))))
    });
    slices.inspect(move |_| attempt.moved()).map(Ok)
}

fn read_certificates(path: &Path) -> Result<Vec<Certificate>, String> {
    let refuse = |reason: &str| {
        format!("the CA bundle {} {reason}; name a file of PEM certificates", path.display())
    };
    let pem = fs::read(path).map_err(|cause| refuse(&format!("is unreadable: {cause}")))?;
    let certificates = Certificate::from_pem_bundle(&pem).ok().filter(|found| !found.is_empty());
    certificates.ok_or_else(|| refuse("holds no certificate"))
}
