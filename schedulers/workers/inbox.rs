//! How threads reach a worker from other OS threads, and how it sleeps without missing one.

use super::super::sync::atomic::{AtomicBool, Ordering::Relaxed};
use super::super::sync::{Mutex, lock};
use std::collections::VecDeque;
use std::sync::Arc;

/// A queue that is empty keeps no more room than this.
const MAX_IDLE_CAPACITY: usize = 1024;

/// Ends the owner's present sleep, or its next one.
pub(crate) type Bell = Box<dyn Fn() + Send + Sync>;

/// A queue with many senders, whose one owner sleeps in a call that a [`Bell`] interrupts.
///
/// The owner declares its sleep under the lock that senders take, so a sender either is seen or
/// sees the declaration. The bell is rung once for each sleep, and never for an owner that is
/// awake.
pub(crate) struct Inbox<T> {
    state: Mutex<State<T>>,
    /// Lets a busy owner look without the lock. Only a hint: sleep never depends on it.
    has_mail: AtomicBool,
    bell: Bell,
}

struct State<T> {
    mail: VecDeque<T>,
    is_open: bool,
    is_asleep: bool,
    is_nudged: bool,
}

impl<T> Inbox<T> {
    pub(crate) fn new(bell: Bell) -> Self {
        let state =
            State { mail: VecDeque::new(), is_open: true, is_asleep: false, is_nudged: false };
        Self { state: Mutex::new(state), has_mail: AtomicBool::new(false), bell }
    }

    /// Gives the items back if the inbox is closed.
    pub(crate) fn deliver<I: IntoIterator<Item = T>>(&self, items: I) -> Result<(), I> {
        self.rouse(|state| {
            if !state.is_open {
                return Err(items);
            }
            state.mail.extend(items);
            self.has_mail.store(true, Relaxed);
            Ok(())
        })
    }

    /// A sender that does not keep the inbox alive, and drops what cannot be delivered.
    pub(crate) fn starter(self: &Arc<Self>) -> impl Fn(T) + use<T> {
        let inbox = Arc::downgrade(self);
        move |item| drop(inbox.upgrade().map(|inbox| inbox.deliver([item])))
    }

    /// Ends the owner's present sleep, or prevents its next one.
    pub(crate) fn nudge(&self) {
        self.rouse(|state| state.is_nudged = true);
    }

    fn rouse<R>(&self, change: impl FnOnce(&mut State<T>) -> R) -> R {
        let mut state = lock(&self.state);
        let result = change(&mut state);
        let was_asleep = std::mem::take(&mut state.is_asleep);
        drop(state);
        if was_asleep {
            (self.bell)();
        }
        result
    }

    /// Calls `sleep` with whether it may block: it may unless there is mail or a nudge.
    pub(crate) fn sleep<R>(&self, sleep: impl FnOnce(bool) -> R) -> R {
        let mut state = lock(&self.state);
        let may_block = state.mail.is_empty() && !state.is_nudged;
        state.is_asleep = may_block;
        drop(state);
        let result = sleep(may_block);
        let mut state = lock(&self.state);
        (state.is_asleep, state.is_nudged) = (false, false);
        result
    }

    /// Moves all mail to the end of `into`.
    #[inline(always)]
    pub(crate) fn collect(&self, into: &mut VecDeque<T>) {
        if self.has_mail() {
            self.move_mail(into);
        }
    }

    #[inline(never)]
    fn move_mail(&self, into: &mut VecDeque<T>) {
        let mut state = lock(&self.state);
        self.has_mail.store(false, Relaxed);
        into.append(&mut state.mail);
        state.mail.shrink_to(MAX_IDLE_CAPACITY);
    }

    /// Takes the mail that `is_wanted` picks, for a worker that stands in for the owner.
    pub(crate) fn take_if(&self, is_wanted: impl FnMut(&T) -> bool) -> VecDeque<T> {
        let mut state = lock(&self.state);
        let wanted;
        (wanted, state.mail) = std::mem::take(&mut state.mail).into_iter().partition(is_wanted);
        wanted
    }

    /// A hint, which takes no lock.
    pub(crate) fn has_mail(&self) -> bool {
        self.has_mail.load(Relaxed)
    }

    pub(crate) fn len(&self) -> usize {
        lock(&self.state).mail.len()
    }

    pub(crate) fn open(&self) {
        lock(&self.state).is_open = true;
    }

    /// Refuses mail from now on, and returns what is left.
    pub(crate) fn close(&self) -> VecDeque<T> {
        let mut state = lock(&self.state);
        state.is_open = false;
        std::mem::take(&mut state.mail)
    }
}
