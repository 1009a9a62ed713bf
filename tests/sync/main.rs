//! The parts of `sync` that have a counterpart in tokio.

#![cfg(not(unspool_loom))]

mod broadcast;
mod channels;
mod guards;
mod like_tokio;
mod once;
mod oneshot;
mod simulated;
mod support;
mod workers;
