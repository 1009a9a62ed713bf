//! Starting an object's calls in the order in which they came.
//!
//! Cap'n Proto promises that order, and a policy may run new threads in any other.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Poll, Waker};

/// Calls that have not started.
#[derive(Default)]
pub(crate) struct Order {
    /// Sorted by ticket.
    waiting: RefCell<VecDeque<(u64, Option<Waker>)>>,
    next_ticket: Cell<u64>,
}

/// A place in an [`Order`]. Dropping it lets the next call start.
pub(crate) struct Turn {
    order: Rc<Order>,
    ticket: u64,
}

impl Order {
    pub(crate) fn is_empty(&self) -> bool {
        self.waiting.borrow().is_empty()
    }

    pub(crate) fn join(self: &Rc<Self>) -> Turn {
        let ticket = self.next_ticket.replace(self.next_ticket.get() + 1);
        self.waiting.borrow_mut().push_back((ticket, None));
        Turn { order: Rc::clone(self), ticket }
    }
}

impl Turn {
    /// Waits for the earlier calls to start. The next one runs no sooner than this step ends.
    pub(crate) async fn take(self) {
        self.wait().await;
    }

    /// Waits to be first, and stays so.
    pub(crate) async fn wait(&self) {
        poll_fn(|cx| match self.position() {
            0 => Poll::Ready(()),
            position => {
                self.order.waiting.borrow_mut()[position].1 = Some(cx.waker().clone());
                Poll::Pending
            }
        })
        .await;
    }

    fn position(&self) -> usize {
        self.order.waiting.borrow().partition_point(|(ticket, _)| *ticket < self.ticket)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let position = self.position();
        let mut waiting = self.order.waiting.borrow_mut();
        waiting.remove(position);
        if let Some(next) = waiting.front_mut().and_then(|(_, waker)| waker.take()) {
            next.wake();
        }
    }
}
