//! How long a failing server is waited for.

use std::time::Duration;

use crate::environment::Environment;

/// Applies to every kind of remote place.
pub const TIMEOUT_VARIABLE: &str = "TERCET_REMOTE_TIMEOUT";
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_SECONDS: f64 = 86_400.0;

/// The timeout in the variable `name`, if it is set. The error says what is wrong with it.
pub fn read_timeout(environment: &Environment, name: &str) -> Result<Option<Duration>, String> {
    let text = environment.get(name).unwrap_or_default().to_string_lossy();
    if text.trim().is_empty() {
        return Ok(None);
    }
    match text.trim().parse() {
        Ok(seconds) if seconds > 0.0 && seconds <= MAX_SECONDS => {
            Ok(Some(Duration::from_secs_f64(seconds)))
        }
        _ => {
            Err(format!("{name} is not valid; set it to seconds, above 0 and up to {MAX_SECONDS}"))
        }
    }
}
