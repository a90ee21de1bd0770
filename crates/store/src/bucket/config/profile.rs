//! Reads a named profile from the AWS config and credentials files.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::environment::Environment;

/// A nested setting, such as `endpoint_url` indented under `s3 =`, is called `s3.endpoint_url`.
type Section = HashMap<String, String>;

/// The settings of one profile. They hold secrets, so there is no `Debug`.
#[derive(Default)]
pub struct Profile(Section);

/// Where the two files are, as far as the environment tells.
pub struct Files {
    config: Option<PathBuf>,
    credentials: Option<PathBuf>,
}

impl Files {
    pub fn locate(environment: &Environment) -> Self {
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
    pub fn profile(&self, name: &str) -> Result<Option<Profile>, String> {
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

    pub fn describe(&self) -> String {
        let show = |path: &Option<PathBuf>, variable: &str| {
            path.as_ref().map_or_else(|| variable.into(), |path| path.display().to_string())
        };
        let config = show(&self.config, "$AWS_CONFIG_FILE");
        format!("{config} or {}", show(&self.credentials, "$AWS_SHARED_CREDENTIALS_FILE"))
    }
}

impl Profile {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    pub fn endpoint(&self) -> Option<&str> {
        self.get("s3.endpoint_url").or(self.get("endpoint_url"))
    }
}

fn read(path: Option<&Path>) -> Result<HashMap<String, Section>, String> {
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
fn parse(text: &str) -> Result<HashMap<String, Section>, usize> {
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
