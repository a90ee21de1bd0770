//! The library as a program uses it.

mod errors;
mod released;
mod support;
