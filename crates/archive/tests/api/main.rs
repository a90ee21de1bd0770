//! The library as a program uses it.

mod errors;
mod random_access;
mod released;
mod support;
