//! The byte layouts of a tercet channel set (internal to tercet).
