//! The HTTP client under object_store. The one that comes with it times whole bodies, follows
//! redirects and hides status codes; this one reports movement and fails with a [`Fault`].

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use chrono::{DateTime, TimeDelta, Utc};
use futures_util::{StreamExt, stream};
use http::header::{CONTENT_LENGTH, DATE, HeaderValue, USER_AGENT};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Empty, Limited, StreamBody};
use hyper::body::Frame;
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpRequestBody,
    HttpResponse, HttpResponseBody, HttpService,
};
use parking_lot::Mutex;

use super::attempt::Attempt;
use super::dialer::Connector;
use super::fault::Fault;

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

type Body = UnsyncBoxBody<Bytes, Infallible>;

/// It follows no redirect, which would take the session token to a host that the user never named.
/// And it speaks HTTP/1 only: transfers are faster on connections of their own, and stall alone.
#[derive(Clone, Debug)]
pub struct Transport {
    client: Client<Connector, Body>,
    /// How far the server's clock is ahead of this machine's.
    clock_offset: Arc<Mutex<TimeDelta>>,
}

impl Transport {
    pub fn new(connector: Connector) -> Self {
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(POOL_IDLE_TIME)
            .http1_max_buf_size(BUFFER_LEN)
            .build(connector);
        Self { client, clock_offset: Arc::default() }
    }

    /// The time by the server's clock, as of its latest answer.
    pub fn server_time(&self) -> DateTime<Utc> {
        Utc::now() + *self.clock_offset.lock()
    }

    async fn exchange(&self, request: HttpRequest) -> Result<HttpResponse, Fault> {
        let attempt = Attempt::current();
        let (mut head, body) = request.into_parts();
        head.headers.insert(USER_AGENT, HeaderValue::from_static(AGENT));
        let body = match body.content_length() {
            0 => Empty::new().boxed_unsync(),
            len => {
                // Left to itself a stream is sent chunked, which S3 refuses.
                head.headers.insert(CONTENT_LENGTH, len.into());
                in_slices(body, attempt.clone())
            }
        };
        let response = self.client.request(http::Request::from_parts(head, body)).await;

        let (head, body) = response.map_err(|error| Fault::connection(&error))?.into_parts();
        let date = head.headers.get(DATE).and_then(|date| date.to_str().ok());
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

fn in_slices(body: HttpRequestBody, attempt: Attempt) -> Body {
    // A body that is all in memory has no errors to lose.
    let buffers = body.into_data_stream().flat_map(stream::iter);
    let slices = buffers.flat_map(|buffer| {
        let (len, starts) = (buffer.len(), (0..buffer.len()).step_by(SLICE_LEN));
        stream::iter(starts.map(move |start| buffer.slice(start..len.min(start + SLICE_LEN))))
    });
    let frames = slices.inspect(move |_| attempt.moved()).map(|slice| Ok(Frame::data(slice)));
    StreamBody::new(frames).boxed_unsync()
}
