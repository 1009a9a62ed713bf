//! Waiting for several futures in one thread.
//!
//! They take turns within the thread's steps, so they may borrow, and never run in parallel. A
//! future that is not needed any more is [cancelled](crate::cancel), and its clean-up is waited for.
//! So are the others when one throws or panics.
//!
//! | wait for | two | any number |
//! |---|---|---|
//! | all | [`join`] | [`join!`](crate::join!) |
//! | all, or the first error | [`try_join`] | [`try_join!`](crate::try_join!), a [`scope`](crate::cancel::scope), or a [wide loop](crate::stream::for_each) |
//! | the first | [`race`], [`select`] | [`select!`](crate::select!) |

mod arms;
mod capture;
mod join;
mod macros;
mod select;

pub use capture::{Captured, capture};
pub use join::{Join, TryJoin, join, try_join};
pub use select::{Either, Race, Select, race, select};

/// What [`select!`](crate::select!) expands to.
#[doc(hidden)]
pub mod __private {
    pub use super::arms::{Arms, arm, opaque};
}

use crate::sys::{Branch, Ending};
use std::pin::Pin;
use std::task::{Context, Poll};

/// Cancels whichever of the two has not ended. Ready when both have.
#[inline]
fn poll_cancel_both(
    first: Pin<&mut Branch<impl Future>>,
    second: Pin<&mut Branch<impl Future>>,
    cx: &mut Context<'_>,
) -> Poll<()> {
    let (first, second) = (first.poll_cancel(cx), second.poll_cancel(cx));
    if first.is_ready() { second } else { Poll::Pending }
}

/// An escape from either branch outranks all else. Without one, `pick` gets the values there are.
#[inline]
fn settle<A, B, T>(
    first: Ending<A>,
    second: Ending<B>,
    pick: impl FnOnce(Option<A>, Option<B>) -> Option<T>,
) -> Poll<T> {
    match (first.into_value(), second.into_value()) {
        (Ok(first), Ok(second)) => pick(first, second).map_or(Ending::Cancelled, Ending::Value),
        (Err(first), Err(second)) if second.is_panic() && !first.is_panic() => {
            Ending::Escape(second)
        }
        (Err(escape), _) | (_, Err(escape)) => Ending::Escape(escape),
    }
    .resume()
}
