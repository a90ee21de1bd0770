//! Pack, unpack, verify and repair tercet channel sets.
