//! The HTTP client under object_store. The one that comes with it times whole bodies, follows
//! redirects and hides status codes; this one reports movement and fails with a [`Fault`].

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use chrono::{DateTime, TimeDelta, Utc};
use futures_util::{StreamExt, stream};
use http::header::{
    AUTHORIZATION, CONTENT_LENGTH, CONTENT_RANGE, DATE, HeaderValue, RANGE, USER_AGENT,
};
use http::{Method, Response, StatusCode};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Empty, Limited, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use md5::{Digest, Md5};
use object_store::ClientOptions;
use object_store::aws::{AwsAuthorizer, AwsCredentialProvider};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpRequestBody,
    HttpResponse, HttpResponseBody, HttpService,
};
use parking_lot::Mutex;

use super::connector::Connector;
use super::fault::Fault;
use super::retry::Attempt;
use crate::throttle::Throttle;

const AGENT: &str = concat!("tercet/", env!("CARGO_PKG_VERSION"));
/// What a connection may take of a body ahead of its socket.
const BUFFER_LEN: usize = 256 << 10;
/// Movement is seen each time the connection takes this much of a body.
const SLICE_LEN: usize = 32 << 10;
/// Well above a page of a listing and the longest range that is asked for.
const MAX_BODY_LEN: usize = 16 << 20;
const MAX_ERROR_BODY_LEN: usize = 64 << 10;
/// Amazon closes idle connections after 20 seconds.
const POOL_IDLE_TIME: Duration = Duration::from_secs(15);
/// Amazon sends spaces for some minutes while it joins the parts of an upload. After this long
/// they no longer count as progress.
const MAX_KEEP_ALIVE_TIME: Duration = Duration::from_secs(15 * 60);

type Body = UnsyncBoxBody<Bytes, Infallible>;

/// It follows no redirect, which would take the session token to a host that the user never named.
/// And it speaks HTTP/1 only: transfers are faster on connections of their own, and stall alone.
#[derive(Clone, Debug)]
pub struct Transport {
    client: Client<Connector, Body>,
    /// How far the server's clock is ahead of this machine's.
    clock_offset: Arc<Mutex<TimeDelta>>,
    /// Set once the server has asked for checksums, as a bucket with Object Lock does. Computing
    /// them for every server would slow uploads down.
    sends_md5: Arc<AtomicBool>,
    signer: Option<Signer>,
    throttle: Option<Arc<Throttle>>,
}

/// Signs a request again, since Amazon refuses a checksum that the signature does not cover.
#[derive(Clone, Debug)]
pub struct Signer {
    pub credentials: AwsCredentialProvider,
    pub region: String,
}

impl Signer {
    async fn sign(&self, request: &mut HttpRequest) -> Result<(), Fault> {
        let keys = self.credentials.get_credential().await?;
        // The body is the same, and so is its hash.
        let digest = request.headers().get("x-amz-content-sha256").and_then(|hex| {
            let byte = |pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
            hex.as_bytes().chunks(2).map(byte).collect::<Option<Vec<u8>>>()
        });
        request.headers_mut().remove(AUTHORIZATION);
        let authorizer = AwsAuthorizer::new(&keys, "s3", &self.region);
        Ok(authorizer
            .with_sign_payload(digest.is_some())
            .try_authorize(request, digest.as_deref())?)
    }
}

impl Transport {
    /// Without a signer it sends no checksums.
    pub fn new(
        connector: Connector,
        signer: Option<Signer>,
        throttle: Option<Arc<Throttle>>,
    ) -> Self {
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(POOL_IDLE_TIME)
            .http1_max_buf_size(BUFFER_LEN)
            .build(connector);
        Self { client, clock_offset: Arc::default(), sends_md5: Arc::default(), signer, throttle }
    }

    /// The time by the server's clock, as of its latest answer.
    pub fn server_time(&self) -> DateTime<Utc> {
        Utc::now() + *self.clock_offset.lock()
    }

    async fn exchange(&self, request: HttpRequest) -> Result<HttpResponse, Fault> {
        let is_upload = request.method() == Method::PUT;
        loop {
            let has_md5 = is_upload && self.sends_md5.load(Ordering::Relaxed);
            let mut copy = request.clone();
            if let Some(signer) = self.signer.as_ref().filter(|_| has_md5) {
                let md5 = content_md5(copy.body().clone()).await;
                copy.headers_mut().insert("content-md5", md5);
                signer.sign(&mut copy).await?;
            }
            let response = self.send(copy).await?;
            if response.status().is_success() {
                return accept(&request, response).await;
            }
            let (head, body) = response.into_parts();
            let body = Limited::new(body, MAX_ERROR_BODY_LEN).collect().await;
            let body = body.map(|body| body.to_bytes()).unwrap_or_default();
            if has_md5 || !is_upload || !asks_for_checksum(head.status, &body) {
                return Err(Fault::refused(head.status, &head.headers, &body));
            }
            self.sends_md5.store(true, Ordering::Relaxed);
        }
    }

    async fn send(&self, request: HttpRequest) -> Result<Response<Incoming>, Fault> {
        let (mut head, body) = request.into_parts();
        head.headers.insert(USER_AGENT, HeaderValue::from_static(AGENT));
        let body = match body.content_length() {
            0 => Empty::new().boxed_unsync(),
            len => {
                // Without a length a stream is sent chunked, which S3 refuses.
                head.headers.insert(CONTENT_LENGTH, len.into());
                in_slices(body, Attempt::current(), self.throttle.clone())
            }
        };
        let response = self.client.request(http::Request::from_parts(head, body)).await;
        let response = response.map_err(|error| Fault::connection(&error))?;
        let date = response.headers().get(DATE).and_then(|date| date.to_str().ok());
        if let Some(Ok(date)) = date.map(DateTime::parse_from_rfc2822) {
            *self.clock_offset.lock() = date.to_utc() - Utc::now();
        }
        Ok(response)
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        self.exchange(request).await.map_err(http_error)
    }
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

/// Passes on an answer with a success status, corrected for how real servers behave.
async fn accept(
    request: &HttpRequest,
    response: Response<Incoming>,
) -> Result<HttpResponse, Fault> {
    let (mut head, body) = response.into_parts();
    // `rclone serve s3` sends a range with status 200.
    if request.headers().contains_key(RANGE) && head.headers.contains_key(CONTENT_RANGE) {
        head.status = StatusCode::PARTIAL_CONTENT;
    }
    let (attempt, started) = (Attempt::current(), Instant::now());
    let is_post = request.method() == Method::POST;
    let body = Limited::new(body, MAX_BODY_LEN).map_frame(move |frame| {
        if !is_post || started.elapsed() < MAX_KEEP_ALIVE_TIME {
            attempt.moved();
        }
        frame
    });
    if !is_post {
        let body = body.map_err(|error| http_error(Fault::connection(&*error)));
        return Ok(HttpResponse::from_parts(head, HttpResponseBody::new(body)));
    }
    // Completing an upload can fail after the status has been sent.
    let body = body.collect().await.map_err(|error| Fault::connection(&*error))?.to_bytes();
    if String::from_utf8_lossy(&body).contains("<Error>") {
        return Err(Fault::refused(head.status, &head.headers, &body));
    }
    Ok(HttpResponse::from_parts(head, body.into()))
}

fn asks_for_checksum(status: StatusCode, body: &[u8]) -> bool {
    let body = String::from_utf8_lossy(body).to_ascii_lowercase();
    status == StatusCode::BAD_REQUEST && (body.contains("md5") || body.contains("checksum"))
}

async fn content_md5(mut body: HttpRequestBody) -> HeaderValue {
    let mut hasher = Md5::new();
    while let Some(Ok(frame)) = body.frame().await {
        hasher.update(frame.into_data().unwrap_or_default());
    }
    BASE64_STANDARD.encode(hasher.finalize()).try_into().expect("base64 is valid in a header")
}

fn http_error(fault: Fault) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, fault)
}

fn in_slices(body: HttpRequestBody, attempt: Attempt, throttle: Option<Arc<Throttle>>) -> Body {
    let slice_len = throttle.as_ref().map_or(SLICE_LEN, |it| it.turn_len().min(SLICE_LEN));
    // A body that is all in memory has no errors to lose.
    let buffers = body.into_data_stream().flat_map(stream::iter);
    let slices = buffers.flat_map(move |buffer| {
        let (len, starts) = (buffer.len(), (0..buffer.len()).step_by(slice_len));
        stream::iter(starts.map(move |start| buffer.slice(start..len.min(start + slice_len))))
    });
    let frames = slices.then(move |slice| {
        let (attempt, throttle) = (attempt.clone(), throttle.clone());
        async move {
            attempt.pace(throttle.as_deref(), slice.len()).await;
            attempt.moved();
            Ok(Frame::data(slice))
        }
    });
    StreamBody::new(frames).boxed_unsync()
}
