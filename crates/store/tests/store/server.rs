//! The way to the test server, or to a stand-in for it. Nothing here reads the AWS variables of
//! the process, and every endpoint is on loopback.

use std::process::Command;

use tercet_store::{Environment, Settings};

use crate::proxy::Proxy;
use crate::site::Site;

/// A prefix that no other test uses, with the keys to its bucket.
pub struct Prefix {
    pub endpoint: String,
    pub bucket: String,
    pub key: String,
    pub secret: String,
    pub name: String,
}

impl Prefix {
    pub fn fresh() -> Self {
        Self::in_bucket('A')
    }

    pub fn in_bucket(letter: char) -> Self {
        let variable = |name: &str| {
            let name = format!("TERCET_TEST_S3_{name}");
            std::env::var(&name).unwrap_or_else(|_| panic!("{name} is unset; use .ci/with-servers"))
        };
        let endpoint = variable("ENDPOINT");
        assert!(endpoint.starts_with("http://127.0.0.1:"), "tests stay on loopback");
        let [bucket, key, secret] =
            ["BUCKET", "KEY", "SECRET"].map(|name| variable(&format!("{name}_{letter}")));
        Self { endpoint, bucket, key, secret, name: format!("store-{:x}", fastrand::u64(..)) }
    }

    /// On `rclone serve s3` instead of SeaweedFS.
    pub fn on_rclone() -> Self {
        let endpoint = std::env::var("TERCET_TEST_RCLONE_S3_ENDPOINT").unwrap();
        Self { endpoint, ..Self::fresh() }
    }

    /// For a proxy that has no server behind it.
    pub fn at_stand_in(proxy: &Proxy) -> Self {
        let [bucket, key, secret, name] =
            ["bucket", "KEY-ID", "SECRET-KEY", "prefix"].map(Into::into);
        Self { endpoint: proxy.endpoint(), bucket, key, secret, name }
    }

    pub fn address(&self) -> String {
        format!("s3://{}/{}", self.bucket, self.name)
    }

    pub fn environment(&self, overrides: &[(&str, &str)]) -> Environment {
        let usual = [
            ("AWS_ENDPOINT_URL", self.endpoint.as_str()),
            ("AWS_ACCESS_KEY_ID", &self.key),
            ("AWS_SECRET_ACCESS_KEY", &self.secret),
            ("AWS_ALLOW_HTTP", "true"),
        ];
        usual.iter().chain(overrides).copied().collect()
    }

    pub fn site(&self) -> Site {
        self.site_with(&[])
    }

    pub fn site_with(&self, overrides: &[(&str, &str)]) -> Site {
        Site::new(&self.address(), self.environment(overrides), Settings::default())
    }

    /// The same place by way of a new proxy, with a timeout in seconds.
    pub fn behind_proxy(&self, timeout: &str) -> (Proxy, Site) {
        let proxy = Proxy::start(&self.endpoint);
        let overrides = [("AWS_ENDPOINT_URL", &*proxy.endpoint()), ("TERCET_S3_TIMEOUT", timeout)];
        let site = self.site_with(&overrides);
        (proxy, site)
    }

    /// Makes a request with an independent client. `target` follows the bucket's name.
    pub fn curl(&self, target: &str, options: &[&str]) -> Vec<u8> {
        let output = Command::new("curl")
            .args(["--disable", "--silent", "--show-error", "--fail", "--noproxy", "*"])
            .args(["--aws-sigv4", "aws:amz:us-east-1:s3"])
            .args(["--user", &format!("{}:{}", self.key, self.secret)])
            .args(["--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD"])
            .args(options)
            .arg(format!("{}/{}{target}", self.endpoint, self.bucket))
            .output()
            .expect("curl is installed");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    }

    /// The multipart uploads that are neither complete nor aborted.
    pub fn open_uploads(&self) -> usize {
        let listing = String::from_utf8(self.curl("?uploads=", &[])).unwrap();
        listing.matches(&format!("{}/", self.name)).count()
    }
}
