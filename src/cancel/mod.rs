//! Stopping work: tokens, scopes and shields.
//!
//! Cancelling a future drops it at its current or next system call, whatever that waits for. But
//! first, its clean-up is run and waited for: each [`finally`](crate::exception::finally) in it,
//! innermost first, any [`shield`] that is under way, and the threads of each [`scope`].
//!
//! | this cancels | what |
//! |---|---|
//! | [`JoinHandle::cancel`](crate::JoinHandle::cancel) | a thread |
//! | [`Token::cancel`] | what [runs](Token::run) under the token, the threads that it has forked, and theirs |
//! | a failure in a [`scope`] | the scope's body and its other threads |
//! | [`timeout`](crate::time::timeout), [`select`](crate::future::select), [`Condvar::interruptible`](crate::sync::Condvar::interruptible) | the future that lost |
//!
//! ```
//! use unspool::exception::finally;
//! use unspool::sync::channel;
//!
//! unspool::run(async {
//!     let (say, heard) = channel(0);
//!     let child = unspool::fork(async move {
//!         let work = async {
//!             say.send("hello").await.unwrap();
//!             std::future::pending::<()>().await
//!         };
//!         finally(work, async { say.send("goodbye").await.unwrap() }).await
//!     });
//!     let child = child.await;
//!     assert_eq!(heard.recv().await, Ok("hello"));
//!     child.cancel();
//!     assert_eq!(heard.recv().await, Ok("goodbye"));
//!     assert!(child.join().await.unwrap_err().is_cancelled());
//! });
//! ```
//!
//! # Limits
//! - A step is never interrupted, and a blocking job that has started runs to its end.
//! - Clean-up that waits is found by polling. Other libraries' `select` and timeouts drop their
//!   losers without that, and a set that polls only what has woken, such as `FuturesUnordered`, hides
//!   its members. A runtime that stops drops its threads. Destructors run in all these cases.
//! - A future that is lent to a timeout or a `select` is not cancelled by them, and can go on. If its
//!   thread is cancelled while awaiting something else, it is only dropped.
//! - But one with clean-up inside a `Box` is left alone only if it is passed as `&mut` straight to the
//!   timeout or `select` that gives up on it. Behind an `async` block or another combinator, nothing
//!   tells it from a box that those own, so it is cancelled. A `Cps`, and a thread of over 96 KiB,
//!   are boxed.
//! - An arm of another library's `join` keeps its locks while a clean-up beside it runs.

mod inherit;
pub(crate) mod join_set;
mod listeners;
mod scope;
mod shield;
mod token;
mod tree;
mod wait_group;

pub(crate) use inherit::{is_overridden, pass_on, withhold_token};
pub use scope::{Scope, scope};
pub(crate) use shield::shielded;
pub use shield::{Shield, shield};
pub use token::{Cancelled, Run, Token};
