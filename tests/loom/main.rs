//! Every interleaving of the hand-written atomic protocols. Run with:
//!
//! ```text
//! RUSTFLAGS="--cfg unspool_loom" cargo test --release --test loom
//! ```
//!
//! A frame's cells are loom's in this build, so an access that is not ordered fails the model too.

#![cfg(unspool_loom)]

mod readiness;
mod sleeping;
mod thread_state;
