use super::attempt::{Outcome, attempt};
use super::parked::Parked;
use super::priority::Ticket;
use super::transaction::{Result, Transaction};
use crate::machine::{Coop, Step};
use crate::trace::{Event, ResourceKind};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

const ATTEMPTS_PER_POLL: u32 = 4;
const FAILURES_BEFORE_PRIORITY: u32 = if cfg!(unspool_loom) { 1 } else { 8 };

/// Runs `body` as a transaction: other threads see all of its writes or none.
///
/// `body` may run any number of times, so it should do nothing but use `TVar`s and compute. Every
/// run reads one consistent state, even a run that will be thrown away.
///
/// ```
/// use unspool::stm::{TVar, atomically};
///
/// unspool::run(async {
///     let (left, right) = (TVar::new('a'), TVar::new('b'));
///     atomically(|tx| {
///         let (l, r) = (left.read(tx)?, right.read(tx)?);
///         left.write(tx, r);
///         right.write(tx, l);
///         Ok(())
///     })
///     .await;
///     assert_eq!((left.get(), right.get()), ('b', 'a'));
/// });
/// ```
///
/// # Fairness
/// Conflicts cannot starve a transaction. It yields after four runs in one poll, and after eight
/// failed runs it has *priority*: while its closure runs, threads that would commit to a variable
/// that it has read are parked, which counts as a failed run of theirs. Of two with priority, the
/// one that got it first wins, so only those that were ahead of it can still make it fail.
/// [`retry`](Transaction::retry) gives priority up, and starts the count again.
///
/// So `body` must not block until another transaction commits.
///
/// # Cancelling
/// The commit happens in the poll that returns the result, so a future that is dropped earlier has
/// written nothing. Between polls it holds nothing up, even if it is leaked or never polled again.
///
/// # Panics
/// A panic in `body` passes through, and nothing is written. Polling one `atomically` inside the
/// closure of another panics: to compose transactions, pass the [`Transaction`] on.
pub fn atomically<T, F>(body: F) -> Atomically<F>
where
    F: FnMut(&mut Transaction) -> Result<T>,
{
    Atomically { body: Some(body), failures: 0, ticket: None, parked: None, coop: Coop::default() }
}

/// The future of [`atomically`](atomically()).
#[must_use = "futures do nothing unless awaited"]
pub struct Atomically<F> {
    /// `None` after the commit.
    body: Option<F>,
    /// Since the start or the last `retry`, until it has a ticket.
    failures: u32,
    ticket: Option<Ticket>,
    parked: Option<Parked>,
    coop: Coop,
}

// The closure is never pinned.
impl<F> Unpin for Atomically<F> {}

impl<T, F: FnMut(&mut Transaction) -> Result<T>> Future for Atomically<F> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        let this = self.get_mut();
        this.parked = None;
        ready!(this.coop.poll_proceed(cx.waker()));
        for earlier_attempts in 0..ATTEMPTS_PER_POLL {
            back_off(earlier_attempts);
            let body = this.body.as_mut().expect("`atomically` was polled after it committed");
            this.parked = match attempt(body, this.ticket, cx.waker()) {
                Outcome::Committed(value) => {
                    this.body = None;
                    return Poll::Ready(Step::spend(value));
                }
                Outcome::Retried(parked) => {
                    // Kept, its ticket could beat a younger one's any number of times.
                    (this.failures, this.ticket) = (0, None);
                    parked
                }
                Outcome::Failed(parked) => {
                    this.count_failure();
                    parked
                }
            };
            if this.parked.is_some() {
                return Event::pending(ResourceKind::Transaction, this);
            }
        }
        Step::ask_yield(cx.waker());
        Poll::Pending
    }
}

impl<F> Atomically<F> {
    fn count_failure(&mut self) {
        if self.ticket.is_none() {
            self.failures += 1;
            self.ticket = (self.failures == FAILURES_BEFORE_PRIORITY).then(Ticket::take);
        }
    }
}

/// Leaves the variables to the winner for a moment. Trying again at once would slow both down.
#[inline]
fn back_off(earlier_attempts: u32) {
    if earlier_attempts > 0 {
        (0..8 << earlier_attempts).for_each(|_| std::hint::spin_loop());
    }
}

impl<F> fmt::Debug for Atomically<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Atomically")
            .field("is_parked", &self.parked.is_some())
            .field("has_priority", &self.ticket.is_some())
            .finish_non_exhaustive()
    }
}
