//! Generators, flow control and wide loops, on [`futures_core::Stream`].
//!
//! | the producer | make it with |
//! |---|---|
//! | runs in the consumer's thread, only when an item is wanted | [`pull`] |
//! | is a thread that runs ahead, by at most a [`Window`] | [`push`] |
//! | is code of your own, anywhere | [`pipe`] |
//!
//! A byte stream is a stream of [`Bytes`] with a [window in bytes](Window::bytes). Those are shared
//! buffers, so passing one on, cutting it up or giving it to many consumers copies nothing.
//!
//! ```
//! use unspool::stream::{self, Bytes, Window};
//!
//! unspool::run(async {
//!     let whole = Bytes::from_static(b"no copy is made");
//!     let shared = whole.clone();
//!     let words = stream::push(Window::bytes(8), async move |mut out| {
//!         for word in shared.split(|&byte| byte == b' ') {
//!             let Ok(()) = out.push(shared.slice_ref(word)).await else { break };
//!         }
//!     });
//!     let first = stream::next(&mut words.await).await.unwrap();
//!     assert_eq!((&*first, first.as_ptr()), (&b"no"[..], whole.as_ptr()));
//! });
//! ```

mod pipe;
mod pull;
mod push;
mod wide;

#[doc(no_inline)]
pub use bytes::Bytes;
#[doc(no_inline)]
pub use futures_core::Stream;
pub use pipe::{Consumer, Producer, Window, pipe};
pub use pull::{Pull, Yielder, pull};
pub use push::push;
pub use wide::for_each;

use crate::machine::{Coop, Step};
use crate::world::Buffer;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};

/// Waits for a stream's next item. If it is cancelled, it has taken none.
pub fn next<S: Stream + Unpin + ?Sized>(stream: &mut S) -> impl Future<Output = Option<S::Item>> {
    poll_fn(move |cx| Pin::new(&mut *stream).poll_next(cx))
}

/// An iterator, as a stream that is always ready.
pub fn iter<I: IntoIterator>(items: I) -> impl Stream<Item = I::Item> + Unpin {
    struct Iter<I>(I, Coop);

    impl<I> Unpin for Iter<I> {}

    impl<I: Iterator> Stream for Iter<I> {
        type Item = I::Item;

        fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<I::Item>> {
            self.1.poll_proceed(cx.waker()).map(|()| Step::spend(self.0.next()))
        }

        fn size_hint(&self) -> (usize, Option<usize>) {
            self.0.size_hint()
        }
    }

    Iter(items.into_iter(), Coop::default())
}

/// Shares what a socket has received, without copying it. The whole buffer stays in use until the
/// last piece is dropped, so a short message that will be queued is better copied.
impl From<Buffer> for Bytes {
    fn from(buffer: Buffer) -> Self {
        Self::from_owner(buffer)
    }
}
