//! tokio's macros, and what they expand to.
//!
//! They are written here because the real ones need the real runtime, and draw from its random
//! source. As in tokio, and unlike unspool's own, they only drop the futures that lose.

mod join;
mod select;
mod task_local;

pub use std::future::{Future, IntoFuture, poll_fn};
pub use std::pin::{Pin, pin};
pub use std::task::{Context, Poll};
pub use unspool::coop::Coop;

/// Where tokio keeps these. It is not its API, but its tests and a few crates use them.
pub mod support {
    pub use super::{Context, Future, IntoFuture, Pin, Poll, poll_fn};
}

/// The branch at which a `select!` starts, drawn so that the simulator can replay it.
#[inline]
pub fn first_branch(is_biased: bool, count: usize) -> usize {
    if is_biased || count < 2 { 0 } else { unspool::world::choose(count) }
}

/// The branch at which a `join!` starts. It moves on, so that none always meets a spent budget.
#[inline]
pub fn next_first_branch(is_biased: bool, count: usize, next: &mut usize) -> usize {
    if is_biased { 0 } else { std::mem::replace(next, (*next + 1) % count) }
}

/// Polls a branch of a `join!` unless it has finished, and returns whether it has now.
#[inline]
pub fn poll_branch<F: Future>(
    mut future: Pin<&mut Option<F>>,
    output: &mut Option<F::Output>,
    cx: &mut Context<'_>,
) -> bool {
    if let Some(Poll::Ready(value)) = future.as_mut().as_pin_mut().map(|future| future.poll(cx)) {
        *output = Some(value);
        future.set(None);
    }
    output.is_some()
}

/// Takes the error out of a branch of a `try_join!` that has failed.
#[inline]
pub fn take_error<T, E>(output: &mut Option<Result<T, E>>) -> Option<E> {
    output.take_if(|output| output.is_err())?.err()
}

/// The value of a branch that has finished.
#[inline]
pub fn finished<T>(output: Option<T>) -> T {
    output.expect("every branch has finished")
}
