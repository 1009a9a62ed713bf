use super::wait_queue::{Monitor, Ticket, WaitQueue};
use crate::machine::Coop;
use crate::primitives::const_fn;
use crate::trace::{Event, ResourceKind};
use std::fmt;
use std::future::poll_fn;
use std::task::{Context, Poll, ready};

/// Holds threads until a number of them are waiting, and then lets those go. It can be used again
/// at once.
///
/// ```
/// use unspool::sync::Barrier;
///
/// unspool::run(async {
///     let barrier = Barrier::new(2);
///     assert_eq!(unspool::join!(barrier.wait(), barrier.wait()), (false, true));
/// });
/// ```
pub struct Barrier {
    parties: usize,
    state: Monitor<State>,
}

struct State {
    queue: WaitQueue,
    in_line: usize,
}

struct Arrival<'a> {
    barrier: &'a Barrier,
    ticket: Option<Ticket>,
    coop: Coop,
}

impl Barrier {
    const_fn! {
        /// Makes a barrier for this many threads. With none or one, nobody waits.
        pub fn new(parties: usize) -> Self {
            Self { parties, state: Monitor::new(State { queue: WaitQueue::new(), in_line: 0 }) }
        }
    }

    /// Waits for the others, and returns true in one of them: the last to come. The rest are woken
    /// in the order in which they came.
    ///
    /// A thread whose wait is cancelled before the barrier opens no longer counts.
    pub fn wait(&self) -> impl Future<Output = bool> {
        let mut arrival = Arrival { barrier: self, ticket: None, coop: Coop::default() };
        poll_fn(move |cx| {
            Event::after_try(arrival.poll(cx), ResourceKind::Barrier, arrival.barrier)
        })
    }
}

impl Arrival<'_> {
    fn poll(&mut self, cx: &Context<'_>) -> Poll<bool> {
        ready!(self.coop.poll_proceed(cx.waker()));
        self.barrier.state.with(|State { queue, in_line }, wakeups| match self.ticket {
            Some(ticket) if queue.is_served(ticket, cx.waker(), wakeups) => {
                queue.leave(ticket, wakeups);
                self.ticket = None;
                Poll::Ready(false)
            }
            Some(_) => Poll::Pending,
            None if *in_line + 1 >= self.barrier.parties => {
                *in_line = 0;
                queue.serve_all(wakeups);
                Poll::Ready(true)
            }
            None => {
                self.ticket = Some(queue.join((), cx.waker()));
                *in_line += 1;
                Poll::Pending
            }
        })
    }
}

impl Drop for Arrival<'_> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            Event::give_up(ResourceKind::Barrier, self.barrier);
            self.barrier.state.with(|State { queue, in_line }, wakeups| {
                *in_line -= usize::from(queue.leave(ticket, wakeups).is_none());
            });
        }
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier").field("parties", &self.parties).finish_non_exhaustive()
    }
}
