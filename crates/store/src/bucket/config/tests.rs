//! Which keys go to which endpoint. Nothing here makes a request.

use std::time::Duration;

use object_store::aws::AwsCredential;

use super::{Config, Keys, Result, is_loopback};

const CONFIG: &str = "\
[default]
region = eu-west-1

[profile other] ; a second provider
endpoint_url = https://other.example
region=other-1  # nearest

[profile nested]
s3 =
  endpoint_url = https://nested.example
  region = not-the-profiles
region = nested-1

[profile served]
services = local
aws_access_key_id = served-id
aws_secret_access_key = served#SECRET

[services local]
sts =
  endpoint_url = https://sts.example
s3 =
  endpoint_url = https://served.example:9000/base

[profile role]
role_arn = arn:aws:iam::1:role/x
source_profile = default
";

const CREDENTIALS: &str = "\
[default]
aws_access_key_id = default-id
aws_secret_access_key = default-SECRET
[other]
AWS_ACCESS_KEY_ID = other-id
aws_secret_access_key = other-SECRET
aws_session_token = other-token==
[nested]
aws_access_key_id = nested-id
aws_secret_access_key = nested-SECRET
";

type Variables<'a> = &'a [(&'a str, &'a str)];

const ID: (&str, &str) = ("AWS_ACCESS_KEY_ID", "env-id");
const SECRET: (&str, &str) = ("AWS_SECRET_ACCESS_KEY", "env-SECRET");
const ENDPOINT: (&str, &str) = ("AWS_ENDPOINT_URL", "https://env.example");

fn resolve_in(files: [&str; 2], profile: Option<&str>, variables: Variables) -> Result<Config> {
    let home = tempfile::tempdir().unwrap();
    std::fs::create_dir(home.path().join(".aws")).unwrap();
    for (name, text) in [".aws/config", ".aws/credentials"].into_iter().zip(files) {
        std::fs::write(home.path().join(name), text).unwrap();
    }
    let home = [("HOME", home.path().to_str().unwrap())];
    Config::resolve(profile, &home.iter().chain(variables).copied().collect())
}

fn resolve(profile: Option<&str>, variables: Variables) -> Result<Config> {
    resolve_in([CONFIG, CREDENTIALS], profile, variables)
}

/// Endpoint, region, key, secret and any token.
fn summary(config: Result<Config>) -> String {
    let Config { endpoint, region, keys, .. } = config.unwrap();
    let keys = match keys {
        Keys::Given(AwsCredential { key_id, secret_key, token }) => {
            format!("{key_id} {secret_key} {}", token.unwrap_or_default())
        }
        Keys::InstanceRole(_) => "instance".into(),
    };
    format!("{endpoint} {region} {keys}").trim().into()
}

#[track_caller]
fn assert_refused(config: Result<Config>, words: &str) {
    let reason = config.map(drop).unwrap_err();
    assert!(reason.contains(words) && !reason.contains("-SECRET"), "{reason}");
}

const OTHER: &str = "https://other.example/ other-1 other-id other-SECRET other-token==";

#[test]
fn the_environment_alone_is_enough() {
    let all = [ID, SECRET, ENDPOINT, ("AWS_REGION", "auto\r"), ("AWS_SESSION_TOKEN", "token")];
    assert_eq!(summary(resolve(None, &all)), "https://env.example/ auto env-id env-SECRET token");
    assert_eq!(
        summary(resolve_in(["", ""], None, &[ID, SECRET])),
        "https://s3.us-east-1.amazonaws.com/ us-east-1 env-id env-SECRET"
    );
    let specific = [ID, SECRET, ENDPOINT, ("AWS_ENDPOINT_URL_S3", "https://s3.example")];
    assert!(summary(resolve(None, &specific)).starts_with("https://s3.example/ us-east-1 "));
}

#[test]
fn the_china_regions_have_their_own_domain() {
    let config = resolve(None, &[ID, SECRET, ("AWS_REGION", "cn-north-1")]);
    assert!(summary(config).starts_with("https://s3.cn-north-1.amazonaws.com.cn/ cn-north-1 "));
}

#[test]
fn a_named_profile_takes_nothing_from_the_environment() {
    let variables = [
        ID,
        SECRET,
        ENDPOINT,
        ("AWS_REGION", "env-1"),
        ("AWS_SESSION_TOKEN", "env-token"),
        ("AWS_PROFILE", "nested"),
        ("TERCET_S3_INSTANCE_ROLE", "true"),
    ];
    assert_eq!(summary(resolve(Some("other"), &variables)), OTHER);
    assert_eq!(
        summary(resolve(Some("default"), &variables)),
        "https://s3.eu-west-1.amazonaws.com/ eu-west-1 default-id default-SECRET"
    );
}

#[test]
fn without_keys_in_the_environment_a_profile_is_used() {
    assert!(summary(resolve(None, &[])).ends_with("eu-west-1 default-id default-SECRET"));
    assert_eq!(summary(resolve(None, &[("AWS_PROFILE", "other")])), OTHER);
    let same = [("AWS_PROFILE", "other"), ("AWS_ENDPOINT_URL", "https://other.example/")];
    assert_eq!(summary(resolve(None, &same)), OTHER);
}

#[test]
fn keys_never_meet_another_sources_endpoint() {
    assert_refused(resolve(None, &[ENDPOINT]), "not the one that the keys");
    assert_refused(resolve(None, &[ENDPOINT, ("AWS_PROFILE", "other")]), "not the one");
    assert_refused(resolve(None, &[ID, SECRET, ("AWS_PROFILE", "other")]), "?profile=other");
    let keyless = ["[default]\nendpoint_url = https://other.example", ""];
    assert_refused(resolve_in(keyless, None, &[ID, SECRET]), "set AWS_ENDPOINT_URL as well");
}

#[test]
fn nested_endpoints_are_found() {
    assert_eq!(
        summary(resolve(Some("nested"), &[])),
        "https://nested.example/ nested-1 nested-id nested-SECRET"
    );
    assert_eq!(
        summary(resolve(Some("served"), &[])),
        "https://served.example:9000/base us-east-1 served-id served#SECRET"
    );
    let missing = ["[profile other]\nservices = gone", CREDENTIALS];
    assert_refused(resolve_in(missing, Some("other"), &[]), "[services] section that is missing");
}

#[test]
fn files_may_come_from_windows_and_lie_elsewhere() {
    let [config, credentials] =
        [CONFIG, CREDENTIALS].map(|text| format!("\u{feff}{}", text.replace('\n', "\r\n")));
    let swapped = [
        ("AWS_CONFIG_FILE", "~/.aws/credentials"),
        ("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/config"),
    ];
    assert_eq!(summary(resolve_in([&credentials, &config], Some("other"), &swapped)), OTHER);
}

#[test]
fn a_token_stays_with_its_key() {
    let stale = "[default]\naws_access_key_id = a\naws_session_token = stale";
    assert!(summary(resolve_in([stale, CREDENTIALS], None, &[])).ends_with("default-SECRET"));
}

#[test]
fn unusable_profiles_are_named() {
    assert_refused(resolve(Some("absent"), &[ID, SECRET]), "no profile absent");
    assert_refused(resolve(None, &[("AWS_PROFILE", "absent")]), "no profile absent");
    assert_refused(resolve(Some("role"), &[ID, SECRET]), "export-credentials");
    assert_refused(resolve_in(["", "[default]\n\npasted-SECRET"], None, &[]), "line 3 of");
    assert_refused(resolve_in(["", "[default\n"], None, &[]), "line 1 of");
}

#[test]
fn the_instance_role_needs_asking_for() {
    assert_refused(resolve_in(["", ""], None, &[]), "no keys were found");
    let asked = ("TERCET_S3_INSTANCE_ROLE", "1");
    assert!(summary(resolve(None, &[asked])).ends_with("instance"));
    assert!(summary(resolve(None, &[asked, ID, SECRET])).ends_with("env-SECRET"));
}

#[test]
fn plain_http_needs_allowing() {
    let http = ("AWS_ENDPOINT_URL", "http://127.0.0.1:1");
    assert_refused(resolve(None, &[ID, SECRET, http]), "AWS_ALLOW_HTTP=true");
    let allowed = resolve(None, &[ID, SECRET, http, ("AWS_ALLOW_HTTP", "TRUE")]);
    assert!(is_loopback(&allowed.unwrap().endpoint));
    assert!(!is_loopback(&resolve(None, &[ID, SECRET, ENDPOINT]).unwrap().endpoint));
}

#[test]
fn bad_values_are_refused_without_quoting_them() {
    for (name, value, words) in [
        ("AWS_SECRET_ACCESS_KEY", "", "only one of"),
        ("AWS_SESSION_TOKEN", "two\nlines-SECRET", "AWS_SESSION_TOKEN holds"),
        ("AWS_ENDPOINT_URL", "host:9000", "AWS_ENDPOINT_URL is not valid"),
        ("AWS_ENDPOINT_URL", "https://id:a-SECRET@host", "AWS_ENDPOINT_URL is not valid"),
        ("AWS_ENDPOINT_URL", "https://host/?a-SECRET", "AWS_ENDPOINT_URL is not valid"),
        ("AWS_ENDPOINT_URL", "https://a{b}", "AWS_ENDPOINT_URL is not valid"),
        ("AWS_REGION", "elsewhere.example/", "region is not valid"),
        ("TERCET_S3_TIMEOUT", "0", "TERCET_S3_TIMEOUT"),
        ("TERCET_S3_TIMEOUT", "NaN", "TERCET_S3_TIMEOUT"),
        ("TERCET_S3_TIMEOUT", "1e99", "TERCET_S3_TIMEOUT"),
    ] {
        assert_refused(resolve(None, &[ID, SECRET, (name, value)]), words);
    }
}

#[test]
fn the_timeout_is_in_seconds() {
    let timeout = |value| resolve(None, &[("TERCET_S3_TIMEOUT", value)]).unwrap().timeout;
    assert_eq!([timeout(""), timeout("2.5")], [30_000, 2500].map(Duration::from_millis));
}

#[test]
fn a_proxy_carries_only_encrypted_requests_that_leave_the_machine() {
    let proxy_for = |endpoint| {
        let variables = [
            ID,
            SECRET,
            ("AWS_ENDPOINT_URL", endpoint),
            ("AWS_ALLOW_HTTP", "true"),
            ("https_proxy", "http://user:word@proxy.example:3128"),
            ("NO_PROXY", "near.example"),
        ];
        resolve(None, &variables).unwrap().proxy.map(|proxy| proxy.uri().to_string())
    };
    assert_eq!(proxy_for("https://far.example").as_deref(), Some("http://proxy.example:3128/"));
    for endpoint in ["https://s3.near.example", "http://far.example", "https://127.0.0.1:1"] {
        assert_eq!(proxy_for(endpoint), None);
    }
    let socks = ("ALL_PROXY", "socks5://user:a-SECRET@proxy.example");
    assert_refused(resolve(None, &[ID, SECRET, socks]), "only http:// proxies");
}
