use super::commit::commit;
use super::log::Log;
use super::parked::Parked;
use super::priority::{Priority, Ticket};
use super::snapshot::Snapshot;
use super::var::{Value, Var};
use super::waiters::Wakeups;
use std::fmt;
use std::sync::Arc;
use std::task::Waker;

/// What a transaction, or a part of one, returns.
pub type Result<T> = std::result::Result<T, Abort>;

/// This run of a transaction's closure cannot go on. Pass it up with `?`.
///
/// The [`Transaction`] remembers why, so ignoring this changes nothing: later reads fail too, and
/// nothing is committed even if the closure returns `Ok`. Only [`Transaction::or_else`] recovers.
#[derive(Debug)]
pub struct Abort(());

/// Why an attempt does not commit.
pub(super) enum Stop {
    Retry,
    /// Something that it read has been written.
    Conflict,
    /// It needs a variable that this other attempt has claimed.
    HeldOff(Arc<Priority>),
}

/// One run of the closure given to [`atomically`](super::atomically()): what it has read, and what
/// it will write.
///
/// Functions that take one compose into larger transactions:
///
/// ```
/// use unspool::stm::{self, TVar, Transaction, atomically};
///
/// fn take(tx: &mut Transaction, stock: &TVar<u32>) -> stm::Result<()> {
///     let Some(rest) = stock.read(tx)?.checked_sub(1) else { return tx.retry() };
///     stock.write(tx, rest);
///     Ok(())
/// }
///
/// let (knives, forks) = (TVar::new(1), TVar::new(2));
/// unspool::run(atomically(move |tx| {
///     take(tx, &knives)?;
///     take(tx, &forks)
/// }));
/// ```
pub struct Transaction {
    log: Log,
    snapshot: Snapshot,
    priority: Option<Arc<Priority>>,
    stop: Option<Stop>,
    wakeups: Wakeups,
}

impl Transaction {
    /// Drops the writes, and parks the thread until a variable that the transaction has read is
    /// written, even with an equal value. Then the closure runs again from its start.
    ///
    /// The call itself decides this, whatever becomes of its result. So it does not belong in an
    /// argument that is always evaluated, like the default of `map_or`.
    ///
    /// ```
    /// use unspool::stm::{TVar, atomically};
    ///
    /// unspool::run(async {
    ///     let is_open = TVar::new(false);
    ///     let door = is_open.clone();
    ///     unspool::fork(atomically(move |tx| door.modify(tx, |is_open| *is_open = true))).await;
    ///     atomically(|tx| if is_open.read(tx)? { Ok(()) } else { tx.retry() }).await;
    /// });
    /// ```
    ///
    /// # Fairness
    /// A write wakes all who wait on its variable, the earliest first, and reserves nothing for
    /// them. A condition that holds only briefly may be missed, again and again.
    ///
    /// # Cancelling
    /// Dropping the parked future takes its waker out of every variable. It uses up no wake-up.
    ///
    /// # Panics
    /// The future panics if it would park having read nothing, since nothing could wake it.
    pub fn retry<T>(&mut self) -> Result<T> {
        self.abort(Stop::Retry)
    }

    /// Runs `first`, and if that retries, undoes its writes and runs `second`.
    ///
    /// If both retry, so does the whole, and a write to what either has read wakes it.
    ///
    /// ```
    /// use unspool::stm::{TVar, atomically};
    ///
    /// let (tea, coffee) = (TVar::new(0), TVar::new(3));
    /// let drink = unspool::run(atomically(move |tx| {
    ///     tx.or_else(
    ///         |tx| if tea.read(tx)? > 0 { Ok("tea") } else { tx.retry() },
    ///         |tx| if coffee.read(tx)? > 0 { Ok("coffee") } else { tx.retry() },
    ///     )
    /// }));
    /// assert_eq!(drink, "coffee");
    /// ```
    ///
    /// # Fairness
    /// None: `first` wins whenever it can go on. A conflict in it starts the transaction over, and
    /// is no reason to run `second`.
    ///
    /// # Cancelling
    /// As for [`retry`](Self::retry). Neither alternative takes effect before the whole commits.
    pub fn or_else<T>(
        &mut self,
        first: impl FnOnce(&mut Self) -> Result<T>,
        second: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.ensure_running()?;
        let branch = self.log.begin_branch();
        match (first(self), &self.stop) {
            (Ok(value), None) => {
                self.log.keep_branch(branch);
                Ok(value)
            }
            (_, None | Some(Stop::Retry)) => {
                self.stop = None;
                self.log.undo_branch(branch);
                second(self)
            }
            (_, Some(Stop::Conflict | Stop::HeldOff(_))) => Err(Abort(())),
        }
    }

    pub(super) fn read<T>(&mut self, var: &Arc<Var<Value<T>>>) -> Result<Value<T>>
    where
        T: Clone + Send + Sync + 'static,
    {
        self.ensure_running()?;
        let index = self.log.index_of(var);
        let entry = &mut self.log.entries[index];
        if let Some(draft) = &entry.draft {
            return Ok(draft.get().clone());
        }

        let mut state = var.lock();
        if let Some(priority) = &self.priority
            && let Err(holder) = priority.claim(&mut state.claim)
        {
            return self.abort(Stop::HeldOff(holder));
        }
        let (value, version, epoch) = (state.value.clone(), state.version, state.epoch);
        drop(state);

        let is_consistent = match (entry.seen.replace(version), &self.priority) {
            (Some(seen), _) => seen == version,
            (None, Some(priority)) => !priority.is_overruled(),
            (None, None) => self.snapshot.admits(&self.log.entries, index, epoch),
        };
        if is_consistent { Ok(value) } else { self.abort(Stop::Conflict) }
    }

    pub(super) fn write<T: Send + Sync + 'static>(&mut self, var: &Arc<Var<Value<T>>>, value: T) {
        let index = self.log.index_of(var);
        self.log.write(index, Value::new(value));
    }

    #[inline]
    fn ensure_running(&self) -> Result<()> {
        if self.stop.is_some() { Err(Abort(())) } else { Ok(()) }
    }

    /// The first reason stands, so a `retry` cannot hide a conflict.
    fn abort<T>(&mut self, stop: Stop) -> Result<T> {
        self.stop.get_or_insert(stop);
        Err(Abort(()))
    }
}

/// The course of an attempt, in order.
impl Transaction {
    pub(super) fn new() -> Self {
        let (log, snapshot, wakeups) = Default::default();
        Self { log, snapshot, priority: None, stop: None, wakeups }
    }

    #[inline]
    pub(super) fn begin(&mut self, ticket: Option<Ticket>) {
        self.snapshot = Snapshot::default();
        self.priority = ticket.map(Priority::new);
    }

    /// Commits if nothing has stopped it, and either way gives up its claims.
    pub(super) fn end(&mut self, has_returned_ok: bool) -> std::result::Result<(), Stop> {
        let verdict = match self.stop.take() {
            Some(stop) => Err(stop),
            // The closure has kept an `Abort` from some earlier call.
            None if !has_returned_ok => Err(Stop::Retry),
            None => commit(&mut self.log.entries, self.priority.as_deref(), &mut self.wakeups),
        };
        self.release();
        verdict
    }

    pub(super) fn park(&self, waker: &Waker) -> Option<Parked> {
        Parked::on_reads(&self.log.entries, waker)
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.log.clear();
    }

    fn release(&mut self) {
        if let Some(priority) = self.priority.take() {
            priority.end(&self.log.entries, &mut self.wakeups);
        }
        self.wakeups.wake_all();
    }
}

impl Drop for Transaction {
    /// For a closure that panics.
    fn drop(&mut self) {
        self.release();
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("vars", &self.log.entries.len()).finish_non_exhaustive()
    }
}
