//! The shallowest way to plug in: choose who runs next.

use super::{Thread, WorkerInfo};

/// A queue of ready threads. Each worker has its own, and runs whatever it pops.
///
/// Sockets, timers, blocking jobs and every core come with it: a worker that has a backlog pops
/// some of it for one that is idle. A policy can ask a thread [why it is ready](Thread::why_ready)
/// and for its [serial](Thread::serial), and can give it a tag to [hear of its end](super::Tag::on_end).
///
/// ```
/// use unspool::trace::{Policy, Thread};
///
/// /// Runs the thread that became ready last.
/// #[derive(Default)]
/// struct Newest(Vec<Thread>);
///
/// impl Policy for Newest {
///     fn push(&mut self, thread: Thread) {
///         self.0.push(thread);
///     }
///     fn pop(&mut self) -> Option<Thread> {
///         self.0.pop()
///     }
///     fn len(&self) -> usize {
///         self.0.len()
///     }
/// }
///
/// let runtime = unspool::Runtime::builder().policy(Newest::default).build()?;
/// assert_eq!(runtime.run(async { 1 }), 1);
/// # std::io::Result::Ok(())
/// ```
#[expect(clippy::len_without_is_empty, reason = "the length is an estimate; `pop` tells emptiness")]
pub trait Policy: Send + 'static {
    /// Takes a thread that is ready: new, woken, or at the end of its turn.
    fn push(&mut self, thread: Thread);

    /// Gives the thread to run next. `None` says that there is none, and the worker may sleep.
    fn pop(&mut self) -> Option<Thread>;

    /// About how many threads it holds: zero if, and only if, it has none.
    fn len(&self) -> usize;

    /// Called once, on the worker's OS thread, before any thread is pushed.
    fn start(&mut self, worker: &WorkerInfo) {
        let _ = worker;
    }

    /// Like [`push`](Self::push), for a thread that a socket, a timer or another OS thread has made
    /// ready. Somebody outside may be waiting for it.
    #[inline(always)]
    fn push_after_event(&mut self, thread: Thread) {
        self.push(thread);
    }

    /// Shows the thread whose turn it is, just before it is parked. A policy that learns from turns
    /// can leave it a tag.
    #[inline(always)]
    fn before_wait(&mut self, thread: &mut Thread) {
        let _ = thread;
    }

    /// The turn that this worker popped a thread for is over. That thread may have been pushed again
    /// already, and may even be running on another worker.
    ///
    /// Not every pop starts a turn: some are to move a thread or to drop it, and a
    /// [thief's](crate::schedulers::policies::Stealable) may come in the middle of one.
    #[inline(always)]
    fn end_turn(&mut self) {}

    /// Takes a thread that has yielded, ends its turn, and gives the next. A policy that can do the
    /// three at once overrides this. One that wraps another need not pass it on.
    #[inline(always)]
    fn exchange(&mut self, thread: Thread) -> Option<Thread> {
        self.push(thread);
        self.end_turn();
        self.pop()
    }

    /// Whether the thread whose turn it is may run on past a fork or an effect, if it has the
    /// [budget](Self::budget). A policy says no when the thread's tags have changed in a way that
    /// matters.
    #[inline(always)]
    fn may_run_on(&self, thread: &Thread) -> bool {
        let _ = thread;
        true
    }

    /// [`may_run_on`](Self::may_run_on) for a thread that has just been popped, before its first step.
    /// If not, its effects stop for their nodes. A policy under a lock can settle this in `pop`.
    #[inline(always)]
    fn may_start_in_line(&self, thread: &Thread) -> bool {
        self.may_run_on(thread)
    }

    /// About how many of them another worker could run. With none to spare, no idle worker is
    /// called.
    fn surplus(&self) -> usize {
        self.len()
    }

    /// How many forks and effects a thread may run through in one turn.
    ///
    /// A thread that forks may get more: up to one for every four turns that others have had since,
    /// which keeps a fork loop linear. Zero allows none at all, for a strict breadth-first walk.
    ///
    /// The worker asks again each time that it looks for events.
    fn budget(&self) -> usize {
        64
    }

    /// Whether other workers' policies can reach this one's threads, through [`pop`](Self::pop) or
    /// [`steal`](Self::steal). Such a policy is not given [pinned](Thread::pinned_to) threads,
    /// unless it [keeps](Self::keeps_pinned) them.
    ///
    /// This and `keeps_pinned` are read once, when the worker starts.
    fn is_shared(&self) -> bool {
        false
    }

    /// Whether a shared policy sees to it that a pinned thread is popped only by the worker that
    /// pushed it.
    fn keeps_pinned(&self) -> bool {
        false
    }

    /// Takes some threads from the policy of the worker at index `victim`, and returns whether it
    /// got any. An idle worker calls this on a shared policy.
    fn steal(&mut self, victim: usize) -> bool {
        let _ = victim;
        false
    }

    /// The highest rank among the threads that another worker could run, and how many of them have it.
    /// This lets [`Stealable`](crate::schedulers::policies::Stealable) keep the policy's order across
    /// workers. By default there is no such order.
    #[inline(always)]
    fn urgency(&self) -> Option<(i64, usize)> {
        None
    }

    /// Gives a thread of that rank to `Stealable`, for another worker, and starts no turn. By default
    /// it pops.
    fn pop_for_thief(&mut self) -> Option<Thread> {
        self.pop()
    }
}
