//! The tasks of a `LocalSet`.
//!
//! They must run only while the set is polled, and may go with it from runtime to runtime. So they
//! are futures within the thread that polls the set, not threads. Each has a *stub*, a thread that
//! only hands over its outcome, so that it has the same `JoinHandle` as any task. A stub is parked
//! until its task finishes or is aborted.

use super::JoinHandle;
use super::id::{Id, Task};
use slab::Slab;
use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::AcqRel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll, Wake, Waker};
use unspool::trace::{Lot, Thread, ThreadId, Trace};

pub(super) struct LocalQueue {
    tasks: RefCell<Slab<Entry>>,
    by_stub: RefCell<HashMap<ThreadId, usize>>,
    stubs: Lot,
    woken: Arc<Woken>,
    is_closed: Cell<bool>,
}

struct Entry {
    /// `None` while it is polled, and once it has finished.
    future: Option<Pin<Box<dyn Future<Output = ()>>>>,
    waker: Arc<TaskWaker>,
}

#[derive(Default)]
struct Woken(Mutex<Lists>);

#[derive(Default)]
struct Lists {
    tasks: VecDeque<usize>,
    stubs: VecDeque<Thread>,
    set: Option<Waker>,
}

impl Woken {
    fn lists(&self) -> MutexGuard<'_, Lists> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, push: impl FnOnce(&mut Lists)) {
        let mut lists = self.lists();
        push(&mut lists);
        let set = lists.set.take();
        drop(lists);
        // The set's waker is another crate's, whose panic is not for whoever woke a task.
        drop(catch_unwind(|| set.into_iter().for_each(Waker::wake)));
    }
}

/// One that outlives its task may cause a needless poll of a later one, which is harmless.
struct TaskWaker {
    key: usize,
    /// Keeps the task from being queued twice. Both sides swap it, so a poll sees what a wake-up
    /// that found it set has done.
    is_queued: AtomicBool,
    woken: Weak<Woken>,
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_queued.swap(true, AcqRel)
            && let Some(woken) = self.woken.upgrade()
        {
            woken.add(|lists| lists.tasks.push_back(self.key));
        }
    }
}

impl LocalQueue {
    pub(super) fn new() -> Self {
        let woken = Arc::<Woken>::default();
        let weak = Arc::downgrade(&woken);
        let stubs = Lot::new(move |stub| {
            weak.upgrade().inspect(|woken| woken.add(|lists| lists.stubs.push_back(stub)));
        });
        let (tasks, by_stub) = Default::default();
        Self { tasks, by_stub, stubs, woken, is_closed: Cell::new(false) }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.tasks.borrow().is_empty()
    }

    pub(super) fn spawn<F: Future + 'static>(&self, future: F) -> JoinHandle<F::Output> {
        let (id, (future, stub)) = (Id::next(), with_stub(Box::pin(future)));
        let (stub, thread) = Thread::pinned(stub);
        if self.is_closed.get() {
            return JoinHandle::new(thread, id);
        }
        let Trace::Wait(_, stub) = stub.force() else { unreachable!("a new stub only waits") };
        let (mut tasks, woken) = (self.tasks.borrow_mut(), Arc::downgrade(&self.woken));
        let key = tasks.vacant_key();
        let waker = Arc::new(TaskWaker { key, is_queued: AtomicBool::new(false), woken });
        let future = Some(Box::pin(Task::new(future, id, None)) as Pin<Box<_>>);
        tasks.insert(Entry { future, waker: Arc::clone(&waker) });
        drop(tasks);
        self.by_stub.borrow_mut().insert(stub.id(), key);
        assert!(self.stubs.park(stub).is_none(), "nobody can have woken a new stub");
        waker.wake();
        JoinHandle::new(thread, id)
    }

    /// Polls the tasks that are ready, until the budget is spent. `cx` is woken when there are
    /// more.
    pub(super) fn run(&self, cx: &Context<'_>) {
        self.end_tasks();
        let ready = self.woken.lists().tasks.len();
        for _ in 0..ready {
            let Some(key) = self.woken.lists().tasks.pop_front() else { break };
            self.poll_task(key);
            self.end_tasks();
            if !unspool::coop::has_budget_remaining() {
                break;
            }
        }
        let mut lists = self.woken.lists();
        let (is_idle, waker) = (lists.tasks.is_empty() && lists.stubs.is_empty(), cx.waker());
        let replaced = std::mem::replace(&mut lists.set, is_idle.then(|| waker.clone()));
        drop(lists);
        drop(replaced);
        if !is_idle {
            waker.wake_by_ref();
        }
    }

    fn poll_task(&self, key: usize) {
        let take = |entry: &mut Entry| Some((entry.future.take()?, Arc::clone(&entry.waker)));
        let Some((mut future, waker)) = self.tasks.borrow_mut().get_mut(key).and_then(take) else {
            return;
        };
        waker.is_queued.swap(false, AcqRel);
        if future.as_mut().poll(&mut Context::from_waker(&waker.into())).is_pending() {
            self.tasks.borrow_mut()[key].future = Some(future);
        }
    }

    /// Drops the tasks whose stubs are awake, and lets each stub tell its handle.
    fn end_tasks(&self) {
        while let Some(stub) = { self.woken.lists().stubs.pop_front() } {
            self.drop_task(&stub);
            drop(stub.force());
        }
    }

    fn drop_task(&self, stub: &Thread) {
        let key = self.by_stub.borrow_mut().remove(&stub.id());
        let entry = key.map(|key| self.tasks.borrow_mut().remove(key));
        // The panic hook has shown a destructor's panic, and the other tasks are to go on.
        drop(catch_unwind(AssertUnwindSafe(|| drop(entry))));
    }

    /// Drops all tasks, and any that their destructors spawn.
    pub(super) fn close(&self) {
        self.is_closed.set(true);
        self.end_tasks();
        self.stubs.evict().into_iter().for_each(|stub| self.drop_task(&stub));
        self.end_tasks();
    }
}

/// Splits `future` into one that runs it, and one that then ends as it did.
fn with_stub<F: Future + Unpin>(
    mut future: F,
) -> (impl Future<Output = ()>, impl Future<Output = F::Output>) {
    let shared = Rc::new((Cell::new(None), Cell::new(None::<Waker>)));
    let for_stub = Rc::clone(&shared);
    let task = async move {
        let outcome = poll_fn(move |cx| {
            catch_unwind(AssertUnwindSafe(|| pin!(&mut future).poll(cx)))
                .map_or_else(|panic| Poll::Ready(Err(panic)), |poll| poll.map(Ok))
        });
        shared.0.set(Some(outcome.await));
        shared.1.take().into_iter().for_each(Waker::wake);
    };
    let stub = poll_fn(move |cx| match for_stub.0.take() {
        Some(outcome) => Poll::Ready(outcome.unwrap_or_else(|panic| resume_unwind(panic))),
        None => {
            for_stub.1.set(Some(cx.waker().clone()));
            Poll::Pending
        }
    });
    (task, stub)
}
