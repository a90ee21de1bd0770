//! The binomial radix and the multichannel schemes built on it.
