//! What goes onto each medium for whoever finds it. It is internal to tercet.

#![forbid(unsafe_code)]

mod note;
mod page;

pub use note::{Note, TITLE};
pub use page::{MAX_PAGE_LEN, PAGE, PAGE_START, is_released_page};

/// The Python reader and its list of libraries, by file name. It was written from the specification
/// alone, so it also checks that.
pub const READER: [(&str, &str); 2] = [
    ("read_set.py", include_str!("../reader/read_set.py")),
    ("requirements.txt", include_str!("../reader/requirements.txt")),
];
