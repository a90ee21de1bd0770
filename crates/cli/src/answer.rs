//! Reads what a person types in answer to a question.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering};

use tercet_platform::stdio::InterruptibleReader;

/// One line, trimmed and in lower case, or `None` at the end of the input.
pub fn read_line(
    input: &mut InterruptibleReader,
    cancel: &AtomicBool,
) -> io::Result<Option<String>> {
    let (mut line, mut byte) = (Vec::new(), [0]);
    loop {
        match input.read(&mut byte) {
            Ok(0) => return Ok(None),
            Ok(_) if byte == *b"\n" => {
                return Ok(Some(String::from_utf8_lossy(&line).trim().to_lowercase()));
            }
            Ok(_) => line.extend(byte),
            Err(cause)
                if cause.kind() != io::ErrorKind::Interrupted || cancel.load(Ordering::Relaxed) =>
            {
                return Err(cause);
            }
            Err(_) => {}
        }
    }
}
