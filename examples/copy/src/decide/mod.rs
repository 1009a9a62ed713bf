//! Deciding: what the switches select, which names belong together, and what may be destroyed.
//!
//! Nothing here makes a system call. It is handed listings and metadata and returns plans and
//! permits, so it does not matter where the files are.

pub mod access;
pub mod class;
pub mod metadata;
pub mod names;
pub mod options;
pub mod pairing;
pub mod pattern;
pub mod plan;
pub mod rule;
pub mod select;
