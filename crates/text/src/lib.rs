//! Makes names safe for a terminal, a shell or a file system. It is internal to tercet.

#![forbid(unsafe_code)]

mod file_name;
mod message;
mod shell;

pub use file_name::{Charset, NameLimit, NameRules, is_system_entry};
pub use message::{count, escape, escape_lines, is_hidden_control, join_and, labelled, show};
pub use shell::{shell_quote, shell_quote_bytes};
