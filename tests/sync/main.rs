//! The parts of `sync` that have a counterpart in tokio.

#![cfg(not(unspool_loom))]

mod broadcast;
mod like_tokio;
mod oneshot;
mod support;
mod workers;
