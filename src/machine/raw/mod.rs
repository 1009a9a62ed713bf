//! The unsafe core: a thread's memory, and the things that can point to it.
//!
//! A thread is one allocation, its *frame*: a 16-byte [`Header`](header::Header), then its future,
//! which the outcome overwrites when the thread ends. The frame lives until the last of these goes:
//!
//! | holder | how many | may |
//! |---|---|---|
//! | [`Owner`] | one, until the thread ends | poll or drop the future, and change its [record] |
//! | [`Claim`] | at most one | take the outcome, once the thread has ended |
//! | `Waker`, [`ThinWaker`], [`Canceller`] | any | change the state word |
//! | [`Lot`] | at most one | change the state word, and the slot under the lot's lock |
//!
//! A parked thread's `Owner` is dissolved into the `PARKED` bit. Whoever clears that bit, a waker
//! or the lot, becomes the owner. Ownership is a Rust value at every other time, so nothing that a
//! scheduler does in safe code can poll a future twice at once, or after its end.
//!
//! Everything that this module exports is safe to call.

#![allow(unsafe_code)]

mod cancel;
mod chain;
mod claim;
mod erased;
mod frame;
mod header;
mod joiners;
pub(crate) mod lent;
mod lot;
mod owner;
mod packed;
mod record;
pub(crate) mod running;
pub(crate) mod scoped;
mod state;
mod thin_waker;
mod waker;

pub(crate) use cancel::Canceller;
pub(crate) use chain::{Chain, Coerce, Linked};
pub(crate) use claim::Claim;
pub(crate) use erased::{Described, Erased, VtableOf, Witness};
pub(crate) use frame::{allocate, allocate_detached, allocate_pinned};
pub use lot::Lot;
pub(crate) use owner::Owner;
pub(crate) use packed::{Packed, Unpacked};
pub(crate) use record::{LentTags, Records, TagsMut};
pub use thin_waker::ThinWaker;
pub(crate) use waker::is_waker_of;
