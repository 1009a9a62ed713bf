//! The peers' cheapest yield. Tokio's own `yield_now` holds a task back until it has polled for
//! I/O.

use std::pin::Pin;
use std::task::{Context, Poll};

#[derive(Default)]
pub struct SelfWake {
    has_woken: bool,
}

impl Future for SelfWake {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if self.has_woken {
            return Poll::Ready(());
        }
        self.has_woken = true;
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}
