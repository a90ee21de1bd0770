//! The connection to one bucket.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use object_store::aws::{AmazonS3, AmazonS3Builder, AwsCredentialProvider};
use object_store::path::Path;
use object_store::{ObjectStoreExt, RetryConfig, StaticCredentialProvider};
use tokio::runtime::Runtime;

use super::config::{Config, Keys, is_loopback};
use super::connector;
use super::fault::{Fault, root_cause};
use super::retry::Retry;
use super::transport::{Signer, Transport};
use crate::address::remote::BucketAddress;
use crate::environment::Environment;
use crate::error::{Error, ErrorKind, Result};
use crate::place::Settings;
use crate::remote::{Role, runtime};
use crate::throttle::Throttle;

/// S3's limit. object_store panics on a key that is too long for a URL.
const MAX_KEY_LEN: usize = 1024;
const MAX_BUCKET_NAME_LEN: usize = 255;

pub struct Client {
    pub store: AmazonS3,
    pub retry: Retry,
    pub runtime: &'static Runtime,
    pub timeout: Duration,
    pub throttle: Option<Arc<Throttle>>,
    transport: Transport,
    /// Scheme, host and port, for messages.
    server: String,
}

/// An object or prefix, with its client.
#[derive(Clone)]
pub struct Object {
    pub client: Arc<Client>,
    pub address: BucketAddress,
    pub key: Path,
}

impl Client {
    pub fn new(
        address: &BucketAddress,
        settings: &Settings,
        environment: &Environment,
    ) -> Result<Arc<Self>> {
        let refuse = |reason: String| Error::cannot(ErrorKind::Config, "use", address, reason);
        let config = Config::resolve(address.profile.as_deref(), environment).map_err(refuse)?;
        let endpoint = &config.endpoint;
        let connector = connector::to_endpoint(&config).map_err(refuse)?;
        let credentials = credentials(config.keys, &address.bucket).map_err(refuse)?;
        let signer = Signer { credentials: credentials.clone(), region: config.region.clone() };
        let transport = Transport::new(connector, Some(signer), settings.throttle.clone());
        let store = builder(&address.bucket, transport.clone())
            .with_endpoint(endpoint.as_str())
            .with_region(config.region)
            .with_credentials(credentials)
            // Hashing each payload is costly, and guards nothing that TLS or loopback does not.
            .with_unsigned_payload(endpoint.scheme() == "https" || is_loopback(endpoint))
            // Some providers lack the call that deletes in bulk.
            .with_disable_bulk_delete(true)
            .build()
            .map_err(|error| refuse(root_cause(&error)))?;
        Ok(Arc::new(Self {
            store,
            retry: Retry::new(config.timeout, settings.cancel.clone()),
            runtime: runtime(address)?,
            timeout: config.timeout,
            throttle: settings.throttle.clone(),
            transport,
            server: endpoint.origin().ascii_serialization(),
        }))
    }

    /// How many of `slots`, which all transfers in one direction share, one of them takes.
    pub fn slots_per_request(&self, slots: u32) -> u32 {
        self.throttle.as_ref().map_or(1, |throttle| throttle.slots_per_request(slots))
    }

    pub fn server_time(&self) -> DateTime<Utc> {
        self.transport.server_time()
    }
}

impl Object {
    pub fn new(client: Arc<Client>, address: BucketAddress) -> Result<Self> {
        let fits =
            address.prefix.0.len() <= MAX_KEY_LEN && address.bucket.len() <= MAX_BUCKET_NAME_LEN;
        match Path::parse(&address.prefix.0) {
            Ok(key) if fits => Ok(Self { client, address, key }),
            _ => {
                let address = address.to_string();
                let reason = "it is too long for S3 or has a control character; \
                              choose a short and plain name";
                Err(Error::cannot(ErrorKind::Invalid, "use", address.escape_debug(), reason))
            }
        }
    }

    /// An object that is already gone is no error.
    pub async fn remove(&self) -> std::result::Result<(), Fault> {
        let Client { store, retry, .. } = &*self.client;
        match retry.run(Role::CleanUp, || store.delete(&self.key)).await {
            Err(fault) if fault.is_absent() => Ok(()),
            result => result,
        }
    }

    /// Runs `work` on the calling thread. Its failure becomes "cannot `action` this object".
    pub fn wait<T>(
        &self,
        action: &str,
        work: impl Future<Output = std::result::Result<T, Fault>>,
    ) -> Result<T> {
        self.client.runtime.block_on(work).map_err(|fault| self.explain(action, &fault))
    }

    pub fn explain(&self, action: &str, fault: &Fault) -> Error {
        let (kind, reason) = fault.explain(&self.client.server, &self.address);
        self.cannot(kind, action, reason).caused_by(fault.clone())
    }

    pub fn cannot(&self, kind: ErrorKind, action: &str, reason: impl Display) -> Error {
        Error::cannot(kind, action, &self.address, reason)
    }
}

/// Starts from no settings, because `from_env` would mix in those of another provider.
fn builder(bucket: &str, transport: Transport) -> AmazonS3Builder {
    let no_retries = RetryConfig { max_retries: 0, ..RetryConfig::default() };
    AmazonS3Builder::new()
        .with_bucket_name(bucket)
        .with_http_connector(transport)
        .with_retry(no_retries)
}

fn credentials(keys: Keys, bucket: &str) -> std::result::Result<AwsCredentialProvider, String> {
    let service = match keys {
        Keys::Given(keys) => return Ok(Arc::new(StaticCredentialProvider::new(keys))),
        Keys::InstanceRole(service) => service,
    };
    // object_store offers its client for the metadata service only as part of a store without keys.
    // The keys that it hands out must not pass through a proxy.
    let mut keyless = builder(bucket, Transport::new(connector::direct()?, None, None));
    if let Some(service) = service {
        keyless = keyless.with_metadata_endpoint(service.as_str().trim_end_matches('/'));
    }
    Ok(keyless.build().map_err(|error| root_cause(&error))?.credentials().clone())
}
