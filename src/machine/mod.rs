//! The machinery behind [`trace`](crate::trace). A scheduler's author need not read it.
//!
//! | module | job |
//! |---|---|
//! | [`raw`] | a thread's memory, its wakers and its parking: the `unsafe` |
//! | [`step`] | one poll of a thread: its budget, and how what it asks for becomes nodes |
//! | [`requests`], [`backlog`] | what a step waits for, and its nodes after the first |
//! | [`escape`] | how `throw` and `exit` leave a future |
//! | [`join`], [`join_error`] | a thread's outcome |
//! | [`tags`] | where a thread's tags are kept |
//! | [`forwarding`] | tuples, options and boxes of layers and policies |

pub(crate) mod backlog;
mod block_on;
mod escape;
mod forwarding;
pub(crate) mod join;
pub(crate) mod join_error;
mod large;
pub(crate) mod raw;
pub(crate) mod requests;
pub(crate) mod step;
pub(crate) mod tags;

pub(crate) use block_on::{assert_may_block, block_on};
pub(crate) use escape::Escape;
pub(crate) use large::box_if_large;
pub(crate) use raw::{Canceller, ThinWaker, lent, running};
pub(crate) use step::{Coop, Owed, Place, Reach, Step, Turn, Unseen, outside_a_thread};
