use super::next;
use crate::cancel::scope;
use crate::sync::{OwnedPermit, Semaphore};
use crate::trace::Tag;
use futures_core::Stream;
use std::panic::Location;
use std::pin::pin;
use std::sync::Arc;

/// A wide loop: runs what `body` makes of each item as a thread, with at most `width` of them
/// outstanding. They start in order, and an item is taken only once there is room for it.
///
/// It is a [`scope`]: the first error, exception or panic cancels the iterations that are running
/// and starts no more, and the loop ends only when they all have. So it does when it is cancelled.
///
/// ```
/// use unspool::stream;
///
/// let check = async |number| if number < 50 { Ok(()) } else { Err("too large") };
/// let outcome = unspool::run(stream::for_each(8, stream::iter(0..), check));
/// assert_eq!(outcome, Err("too large"));
/// ```
///
/// # Panics
/// If `width` is zero.
#[track_caller]
pub fn for_each<S: Stream, E: Send + 'static, F>(
    width: usize,
    items: S,
    mut body: impl FnMut(S::Item) -> F,
) -> impl Future<Output = Result<(), E>>
where
    F: IntoFuture<IntoFuture: Send + 'static, Output = Result<(), E>>,
{
    assert!(width > 0, "a wide loop needs a width of at least one");
    let (room, site) =
        (Arc::new(Semaphore::new(width.min(Semaphore::MAX_PERMITS))), Location::caller());
    scope(move |scope| async move {
        let mut items = pin!(items);
        loop {
            let place = Place { _permit: Arc::clone(&room).acquire_owned().await };
            let Some(item) = next(&mut items).await else { return Ok(()) };
            scope.fork(body(item)).at(site).tagged(place).await;
        }
    })
}

/// Goes when its thread does. One that fails waits to be cancelled, so nothing starts after it.
struct Place {
    _permit: OwnedPermit,
}

impl Tag for Place {}
