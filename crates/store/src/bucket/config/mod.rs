//! Decides which server a bucket is on, and which keys open it.
//!
//! Keys and endpoint always come from the same source, the environment or one profile, so that no
//! provider is shown another's keys. An address can only pick among the user's own profiles.
//! No message quotes a value: a secret may have been pasted into the wrong setting.

use std::collections::HashMap;
use std::fs;
use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use object_store::aws::AwsCredential;
use url::Url;

use crate::environment::Environment;
use crate::remote::{DEFAULT_TIMEOUT, TIMEOUT_VARIABLE, read_timeout};

#[cfg(test)]
mod tests;

const DEFAULT_REGION: &str = "us-east-1";

/// The error is a reason and a remedy, for the caller to put after the address.
type Result<T> = std::result::Result<T, String>;

/// All that is needed to talk to one provider. It holds secrets, so there is no `Debug`.
pub struct Config {
    pub endpoint: Url,
    pub region: String,
    pub keys: Keys,
    pub ca_bundle: Option<PathBuf>,
    pub proxy: Option<Intercept>,
    pub timeout: Duration,
}

pub enum Keys {
    Given(AwsCredential),
    /// From the instance metadata service, at its usual address unless one is given.
    InstanceRole(Option<Url>),
}

/// The settings that must all come from one source.
struct Provider {
    keys: Keys,
    endpoint: Option<Url>,
    region: Option<String>,
    ca_bundle: Option<PathBuf>,
}

impl Config {
    pub fn resolve(profile: Option<&str>, environment: &Environment) -> Result<Self> {
        let files = ProfileFiles::locate(environment);
        let provider = match profile {
            Some(name) => Provider::of_profile(name, &require_profile(name, &files)?)?,
            None => Provider::of_environment(environment, &files)?,
        };
        let region = provider.region.unwrap_or_else(|| DEFAULT_REGION.into());
        // It becomes part of a host name.
        if !region.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) {
            return Err("the region is not valid; set one such as eu-west-1".into());
        }
        let endpoint = match provider.endpoint {
            Some(endpoint) => endpoint,
            None => amazon_endpoint(&region)?,
        };
        if endpoint.scheme() == "http" && !switch(environment, "AWS_ALLOW_HTTP")? {
            return Err("the endpoint is not encrypted; use https://, \
                        or set AWS_ALLOW_HTTP=true if you trust the network"
                .into());
        }
        let ca_bundle = provider.ca_bundle.or(environment.get("AWS_CA_BUNDLE").map(Into::into));
        let (proxy, timeout) = (proxy(&endpoint, environment)?, timeout(environment)?);
        Ok(Self { endpoint, region, keys: provider.keys, ca_bundle, proxy, timeout })
    }
}

impl Provider {
    fn of_profile(name: &str, profile: &Profile) -> Result<Self> {
        let names = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"];
        let keys = given_keys(names, names.map(|key| profile.get(key)))
            .map_err(|reason| format!("in the profile {name}, {reason}"))?;
        let Some(keys) = keys.filter(|_| profile.get("role_arn").is_none()) else {
            return Err(format!(
                "the profile {name} has no keys to use as they are; give it aws_access_key_id and \
                 aws_secret_access_key (for a role or single sign-on, \
                 `aws configure export-credentials` prints them)"
            ));
        };
        let setting = format!("endpoint_url in the profile {name}");
        Ok(Self {
            keys,
            endpoint: profile.endpoint().map(|url| parse_url(url, &setting)).transpose()?,
            region: profile.get("region").map(Into::into),
            ca_bundle: profile.get("ca_bundle").map(Into::into),
        })
    }

    fn of_environment(environment: &Environment, files: &ProfileFiles) -> Result<Self> {
        let endpoint = url(environment, "AWS_ENDPOINT_URL_S3")?;
        let endpoint = endpoint.or(url(environment, "AWS_ENDPOINT_URL")?);
        let region = text(environment, "AWS_REGION")?.or(text(environment, "AWS_DEFAULT_REGION")?);
        let chosen = text(environment, "AWS_PROFILE")?;
        let name = chosen.unwrap_or("default");

        let Some(keys) = environment_keys(environment)? else {
            let profile = match chosen {
                Some(name) => require_profile(name, files)?,
                None => (files.profile(name)?)
                    .filter(|profile| profile.get("aws_access_key_id").is_some())
                    .ok_or_else(|| no_keys(files))?,
            };
            let provider = Self::of_profile(name, &profile)?;
            if endpoint.is_some() && endpoint != provider.endpoint {
                return Err(format!(
                    "the endpoint in the environment is not the one that the keys of the profile \
                     {name} are for; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY as well, \
                     or put endpoint_url in that profile"
                ));
            }
            return Ok(Self { region: region.map(Into::into).or(provider.region), ..provider });
        };

        let mut region = region.map(Into::into);
        if endpoint.is_none() {
            let profile = files.profile(name)?.unwrap_or_default();
            if profile.endpoint().is_none() {
                region = region.or(profile.get("region").map(Into::into));
            } else if chosen.is_some() || profile.get("aws_access_key_id").is_none() {
                return Err(format!(
                    "the keys are from the environment but the endpoint is from the profile \
                     {name}; set AWS_ENDPOINT_URL as well, or add ?profile={name} to the address \
                     to use that profile's keys"
                ));
            }
        }
        Ok(Self { keys, endpoint, region, ca_bundle: None })
    }
}

pub fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

fn environment_keys(environment: &Environment) -> Result<Option<Keys>> {
    let names = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"];
    let [id, secret, token] = names.map(|name| text(environment, name));
    let keys = given_keys(names, [id?, secret?, token?])?;
    if keys.is_none() && switch(environment, "TERCET_S3_INSTANCE_ROLE")? {
        let service = url(environment, "AWS_EC2_METADATA_SERVICE_ENDPOINT")?;
        return Ok(Some(Keys::InstanceRole(service)));
    }
    Ok(keys)
}

fn given_keys(names: [&str; 3], values: [Option<&str>; 3]) -> Result<Option<Keys>> {
    // object_store panics on a value that cannot go into a header.
    for (name, value) in names.iter().zip(values) {
        if value.is_some_and(|value| !value.chars().all(|c| c == ' ' || c.is_ascii_graphic())) {
            return Err(format!("{name} holds a character that no key has; copy it again"));
        }
    }
    match values {
        [None, None, _] => Ok(None),
        [Some(id), Some(secret), token] => Ok(Some(Keys::Given(AwsCredential {
            key_id: id.into(),
            secret_key: secret.into(),
            token: token.map(Into::into),
        }))),
        _ => Err(format!("only one of {} and {} is set; set both", names[0], names[1])),
    }
}

fn require_profile(name: &str, files: &ProfileFiles) -> Result<Profile> {
    files.profile(name)?.ok_or_else(|| {
        format!("there is no profile {name} in {}; add it, or choose another", files.describe())
    })
}

fn no_keys(files: &ProfileFiles) -> String {
    format!(
        "no keys were found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or add \
         ?profile=NAME for a profile in {} (on EC2, TERCET_S3_INSTANCE_ROLE=true uses the \
         instance's role)",
        files.describe()
    )
}

/// Only what is encrypted, and leaves this machine, goes through a proxy.
fn proxy(endpoint: &Url, environment: &Environment) -> Result<Option<Intercept>> {
    let first_of = |names: &[&str]| {
        names.iter().find_map(|name| environment.get(name)?.to_str()).unwrap_or_default()
    };
    let matcher = Matcher::builder()
        .https(first_of(&["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"]))
        .no(first_of(&["NO_PROXY", "no_proxy"]))
        .build();
    let target = endpoint.as_str().parse().ok().filter(|_| !is_loopback(endpoint));
    match target.and_then(|target| matcher.intercept(&target)) {
        Some(proxy) if proxy.uri().scheme_str() != Some("http") => {
            Err("only http:// proxies are supported; name one in HTTPS_PROXY, \
                 or put the endpoint in NO_PROXY"
                .into())
        }
        proxy => Ok(proxy),
    }
}

fn timeout(environment: &Environment) -> Result<Duration> {
    let for_buckets = read_timeout(environment, "TERCET_S3_TIMEOUT")?;
    Ok(for_buckets.or(read_timeout(environment, TIMEOUT_VARIABLE)?).unwrap_or(DEFAULT_TIMEOUT))
}

/// Some of Amazon's partitions have a domain of their own.
fn amazon_endpoint(region: &str) -> Result<Url> {
    let domain = match region.split('-').next() {
        Some("cn") => "amazonaws.com.cn",
        Some("eusc") => "amazonaws.eu",
        _ => "amazonaws.com",
    };
    parse_url(&format!("https://s3.{region}.{domain}"), "the region's URL")
}

fn switch(environment: &Environment, name: &str) -> Result<bool> {
    match text(environment, name)?.map(str::to_ascii_lowercase).as_deref() {
        Some("1" | "true" | "yes" | "on") => Ok(true),
        Some("0" | "false" | "no" | "off") | None => Ok(false),
        Some(_) => Err(format!("{name} is not valid; set it to true or false")),
    }
}

fn url(environment: &Environment, name: &str) -> Result<Option<Url>> {
    text(environment, name)?.map(|url| parse_url(url, name)).transpose()
}

fn parse_url(text: &str, setting: &str) -> Result<Url> {
    let is_plain = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && (url.username(), url.password()) == ("", None)
            && (url.query(), url.fragment()) == (None, None)
            // object_store panics on what only the first of these two parsers takes.
            && url.as_str().parse::<http::Uri>().is_ok()
    };
    Url::parse(text).ok().filter(is_plain).ok_or_else(|| {
        format!("{setting} is not valid; write it as https://host[:port], without keys or a query")
    })
}

/// Trimmed, as a file of variables with CRLF line ends leaves a CR on each.
fn text<'a>(environment: &'a Environment, name: &str) -> Result<Option<&'a str>> {
    let Some(value) = environment.get(name) else {
        return Ok(None);
    };
    let value = value.to_str().ok_or_else(|| format!("{name} is not UTF-8; set it again"))?;
    Ok(Some(value.trim()).filter(|value| !value.is_empty()))
}

/// A nested setting, such as `endpoint_url` indented under `s3 =`, is called `s3.endpoint_url`.
type Section = HashMap<String, String>;

/// The settings of one profile. They hold secrets, so there is no `Debug`.
#[derive(Default)]
struct Profile(Section);

/// Where the AWS config and credentials files are, as far as the environment tells.
struct ProfileFiles {
    config: Option<PathBuf>,
    credentials: Option<PathBuf>,
}

impl ProfileFiles {
    fn locate(environment: &Environment) -> Self {
        let home = environment.get("HOME").or(environment.get("USERPROFILE")).map(Path::new);
        let locate = |variable, default: &str| {
            let path = environment.get(variable).map_or(Path::new(default), Path::new);
            match path.strip_prefix("~") {
                Ok(in_home) => home.map(|home| home.join(in_home)),
                Err(_) => Some(path.into()),
            }
        };
        Self {
            config: locate("AWS_CONFIG_FILE", "~/.aws/config"),
            credentials: locate("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"),
        }
    }

    /// The profile `name`, unless neither file has it.
    fn profile(&self, name: &str) -> Result<Option<Profile>> {
        let mut config = read(self.config.as_deref())?;
        let mut credentials = read(self.credentials.as_deref())?;
        let in_config = (config.remove(&format!("profile {name}")))
            .or_else(|| config.remove(name).filter(|_| name == "default"));
        let in_credentials = credentials.remove(name);
        if in_config.is_none() && in_credentials.is_none() {
            return Ok(None);
        }
        let mut settings = in_config.unwrap_or_default();
        let in_credentials = in_credentials.unwrap_or_default();
        if in_credentials.contains_key("aws_access_key_id") {
            // A secret or token belongs to the key that it stands beside.
            settings.remove("aws_secret_access_key");
            settings.remove("aws_session_token");
        }
        settings.extend(in_credentials);
        if let Some(services) = settings.get("services") {
            // Going on without the endpoint would send the keys to Amazon instead.
            let services = config.remove(&format!("services {services}")).ok_or_else(|| {
                format!("the profile {name} names a [services] section that is missing; add it")
            })?;
            settings.extend(services.into_iter().filter(|(key, _)| key == "s3.endpoint_url"));
        }
        Ok(Some(Profile(settings)))
    }

    fn describe(&self) -> String {
        let show = |path: &Option<PathBuf>, variable: &str| {
            path.as_ref().map_or_else(|| variable.into(), |path| path.display().to_string())
        };
        let config = show(&self.config, "$AWS_CONFIG_FILE");
        format!("{config} or {}", show(&self.credentials, "$AWS_SHARED_CREDENTIALS_FILE"))
    }
}

impl Profile {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    fn endpoint(&self) -> Option<&str> {
        self.get("s3.endpoint_url").or(self.get("endpoint_url"))
    }
}

fn read(path: Option<&Path>) -> Result<HashMap<String, Section>> {
    let Some(path) = path else {
        return Ok(HashMap::new());
    };
    match fs::read(path) {
        // The line itself may hold a secret.
        Ok(bytes) => parse(&String::from_utf8_lossy(&bytes)).map_err(|line| {
            let path = path.display();
            format!("line {line} of {path} is neither a [section] nor a name = value; correct it")
        }),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(HashMap::new()),
        Err(cause) => Err(format!("{} is unreadable: {cause}; check that file", path.display())),
    }
}

/// Fails with the number of a bad line: skipping one could put a key under the wrong profile.
fn parse(text: &str) -> std::result::Result<HashMap<String, Section>, usize> {
    let mut sections = HashMap::<String, Section>::new();
    let mut section = None;
    // The last setting without a value, and its indentation.
    let mut parent: Option<(String, usize)> = None;
    for (number, whole_line) in (1_usize..).zip(text.trim_start_matches('\u{feff}').lines()) {
        let line = without_comment(whole_line).trim();
        if line.is_empty() {
            continue;
        }
        if let Some(header) = line.strip_prefix('[') {
            let (title, _) = header.split_once(']').ok_or(number)?;
            let words: Vec<_> = title.split_whitespace().map(|w| w.trim_matches('"')).collect();
            section = Some(sections.entry(words.join(" ")).or_default());
            parent = None;
            continue;
        }
        let (key, value) = line.split_once(['=', ':']).ok_or(number)?;
        let (mut key, value) = (key.trim().to_ascii_lowercase(), value.trim());
        let indent = whole_line.len() - whole_line.trim_start().len();
        match &parent {
            Some((outer, outer_indent)) if indent > *outer_indent => key = format!("{outer}.{key}"),
            _ => parent = value.is_empty().then(|| (key.clone(), indent)),
        }
        if !value.is_empty() {
            section.as_mut().ok_or(number)?.insert(key, value.into());
        }
    }
    Ok(sections)
}

/// A comment starts a line or follows a space. Elsewhere, `#` and `;` may be part of a secret.
fn without_comment(line: &str) -> &str {
    let starts_word = |at: usize| at == 0 || line[..at].ends_with([' ', '\t']);
    let comment = line.match_indices(['#', ';']).find(|&(at, _)| starts_word(at));
    comment.map_or(line, |(at, _)| &line[..at])
}
