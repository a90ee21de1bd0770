//! Folders and buckets as places for tercet pieces (internal to tercet).
