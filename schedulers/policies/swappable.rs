//! Changing the policy of a runtime while it runs.
//!
//! A swap leaves each worker its new policy and wakes it. Between two turns the worker moves its
//! threads over. Policies that share may still give an old one more threads after that, so the old
//! ones are kept until every worker has found its own empty since anybody last moved a thread.

use super::super::sync::atomic::{AtomicBool, Ordering::Relaxed};
use super::super::sync::{Mutex, lock};
use super::WithPinned;
use super::handing_over::HandingOver;
use std::fmt;
use std::sync::{Arc, Weak};
use std::task::Waker;
use unspool::cancel::Token;
use unspool::trace::{Policy, Thread, WorkerInfo};

type Recipe = Arc<dyn Fn(usize) -> Vec<Box<dyn Policy>> + Send + Sync>;

/// Swaps the policy of the runtimes that were built with [its policies](Self::policies), while they
/// run. No thread is lost or run twice. Clones are the same switch.
///
/// Any policy will do, shared or not. Each of its methods costs one virtual call more.
///
/// ```
/// use unspool::schedulers::policies::{PolicySwitch, ShortestFirst, WorkStealing};
///
/// let switch = PolicySwitch::new(WorkStealing::for_workers);
/// let runtime = unspool::Runtime::builder().policies(switch.policies()).build()?;
/// runtime.run(async move {
///     switch.swap(ShortestFirst::for_workers).finished().await;
/// });
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone)]
pub struct PolicySwitch(Arc<Mutex<Setting>>);

struct Setting {
    recipe: Recipe,
    /// The workers of each run that is under way.
    teams: Vec<Weak<[Mailbox]>>,
}

/// One worker's policy under a [`PolicySwitch`].
pub struct Swappable {
    current: Box<dyn Policy>,
    retiring: Vec<(Box<dyn Policy>, Arc<Handover>)>,
    team: Arc<[Mailbox]>,
    index: usize,
    worker: Option<WorkerInfo>,
}

#[derive(Default)]
struct Mailbox {
    /// Changed only under the lock of `mail`, and set before the worker is woken.
    needs_attention: AtomicBool,
    mail: Mutex<Mail>,
}

#[derive(Default)]
struct Mail {
    policies: Vec<(Box<dyn Policy>, Arc<Handover>)>,
    waker: Option<Waker>,
}

/// One swap in one team.
struct Handover {
    /// For each worker, whether its old policy is known to be empty. Threads move under this lock.
    is_empty: Mutex<Box<[bool]>>,
    _finish: Arc<FinishOnDrop>,
}

struct FinishOnDrop(Token);

/// A swap that has been asked for. It goes on if this is dropped.
#[derive(Clone, Debug)]
pub struct Swap(Token);

impl PolicySwitch {
    /// Starts with the policies that `make` gives, as for
    /// [`Builder::policies`](super::super::Builder::policies).
    pub fn new<P: Policy>(make: impl Fn(usize) -> Vec<P> + Send + Sync + 'static) -> Self {
        Self(Arc::new(Mutex::new(Setting { recipe: recipe(make), teams: Vec::new() })))
    }

    /// What to give to [`Builder::policies`](super::super::Builder::policies).
    pub fn policies(&self) -> impl Fn(usize) -> Vec<Swappable> + Send + Sync + use<> {
        let switch = self.clone();
        move |count| {
            let mut setting = lock(&switch.0);
            let team: Arc<[Mailbox]> = (0..count).map(|_| Mailbox::default()).collect();
            setting.teams.retain(|team| team.strong_count() > 0);
            setting.teams.push(Arc::downgrade(&team));
            let policy = |(index, current)| Swappable {
                current,
                retiring: Vec::new(),
                team: team.clone(),
                index,
                worker: None,
            };
            (setting.recipe)(count).into_iter().enumerate().map(policy).collect()
        }
    }

    /// Has every worker change to the policies that `make` gives, when its present turn ends. Later
    /// runs start with them. It does not wait, and any OS thread may call it.
    ///
    /// Until the swap has finished, some workers may run the old policy and some the new. So a rule
    /// that spans workers, such as that of [`Colored`](super::Colored), holds only from then.
    ///
    /// A policy that panics stops the workers, as it would have from the start: `run` goes on with the
    /// panic, or the next `block_on` does. The threads that a policy drops end, and those that it keeps to
    /// itself never run. An old policy is kept until its [`len`](Policy::len) is zero.
    ///
    /// # Panics
    /// If `make` does, or does not give one policy for each worker. Nothing is swapped then. If no
    /// run is under way, it is the next that calls `make` and panics. `make` must not use this switch.
    pub fn swap<P: Policy>(&self, make: impl Fn(usize) -> Vec<P> + Send + Sync + 'static) -> Swap {
        let (recipe, token) = (recipe(make), Token::new());
        let finish = Arc::new(FinishOnDrop(token.clone()));
        let mut setting = lock(&self.0);
        let teams = setting.teams.iter().filter_map(Weak::upgrade);
        let teams: Vec<_> = teams.map(|team| (recipe(team.len()), team)).collect();
        setting.recipe = recipe;
        for (policies, team) in teams {
            let is_empty = Mutex::new(vec![false; team.len()].into());
            let handover = Arc::new(Handover { is_empty, _finish: Arc::clone(&finish) });
            for (mailbox, policy) in team.iter().zip(policies) {
                lock(&mailbox.mail).policies.push((policy, Arc::clone(&handover)));
                mailbox.call();
            }
        }
        Swap(token)
    }
}

/// A runtime asks only once whether its policy shares and keeps pinned threads, so all must.
fn recipe<P: Policy>(make: impl Fn(usize) -> Vec<P> + Send + Sync + 'static) -> Recipe {
    fn boxed(policies: impl IntoIterator<Item = impl Policy>) -> Vec<Box<dyn Policy>> {
        policies.into_iter().map(|policy| Box::new(policy) as _).collect()
    }

    Arc::new(move |count| {
        let policies = make(count);
        assert_eq!(policies.len(), count, "there must be one policy for each worker");
        if !policies.iter().any(P::is_shared) {
            boxed(HandingOver::around(policies))
        } else if policies.iter().all(P::keeps_pinned) {
            boxed(policies)
        } else {
            boxed(policies.into_iter().map(WithPinned::new))
        }
    })
}

impl Swap {
    /// Whether every worker has the new policy, and the old ones have given up all their threads.
    pub fn is_finished(&self) -> bool {
        self.0.is_cancelled()
    }

    /// Waits until it [is finished](Self::is_finished). That takes a pause between turns on every
    /// worker, so it waits for one that is blocked, or that nobody is running.
    pub async fn finished(&self) {
        self.0.cancelled().await;
    }
}

impl Drop for FinishOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Mailbox {
    fn call(&self) {
        let mail = lock(&self.mail);
        self.needs_attention.store(true, Relaxed);
        let waker = mail.waker.clone();
        drop(mail);
        waker.into_iter().for_each(Waker::wake);
    }
}

impl Swappable {
    #[inline]
    fn needs_attention(&self) -> bool {
        self.team[self.index].needs_attention.load(Relaxed)
    }

    #[cold]
    fn attend(&mut self) {
        let mailbox = &self.team[self.index];
        let mut mail = lock(&mailbox.mail);
        mailbox.needs_attention.store(false, Relaxed);
        let arrivals = std::mem::take(&mut mail.policies);
        drop(mail);
        let first_arrival = self.retiring.len();
        for (mut policy, handover) in arrivals {
            self.worker.iter().for_each(|worker| policy.start(worker));
            self.current.end_turn();
            self.retiring.push((std::mem::replace(&mut self.current, policy), handover));
        }
        let mut is_over = Vec::new();
        for old in 0..self.retiring.len() {
            is_over.push(self.empty(old, old >= first_arrival, None));
        }
        let mut is_over = is_over.into_iter();
        self.retiring.retain(|_| is_over.next() == Some(false));
    }

    /// Moves the threads of an old policy to the current one, after having it steal from `victim`.
    /// Returns whether the handover is over.
    fn empty(&mut self, old: usize, has_just_left: bool, victim: Option<usize>) -> bool {
        let (old, handover) = &mut self.retiring[old];
        let mut is_empty = lock(&handover.is_empty);
        if is_empty.iter().all(|is_empty| *is_empty) {
            return true;
        }
        let mut has_stirred = has_just_left | victim.is_some_and(|victim| old.steal(victim));
        while let Some(thread) = old.pop() {
            old.end_turn();
            self.current.push(thread);
            has_stirred = true;
        }
        if has_stirred {
            is_empty.fill(false);
        }
        // A policy may hold threads back for a while. It then wakes the worker, as it always would.
        let is_holding_back = old.len() > 0;
        is_empty[self.index] = !is_holding_back;
        let is_over = is_empty.iter().all(|is_empty| *is_empty);
        drop(is_empty);
        for (index, mailbox) in self.team.iter().enumerate() {
            if index != self.index && (has_stirred || is_over) {
                mailbox.call();
            } else if index == self.index && (is_holding_back || victim.is_some()) {
                let _mail = lock(&mailbox.mail);
                mailbox.needs_attention.store(true, Relaxed);
            }
        }
        is_over
    }
}

impl Policy for Swappable {
    #[inline]
    fn push(&mut self, thread: Thread) {
        self.current.push(thread);
    }

    #[inline]
    fn push_after_event(&mut self, thread: Thread) {
        self.current.push_after_event(thread);
    }

    #[inline]
    fn pop(&mut self) -> Option<Thread> {
        if self.needs_attention() {
            self.attend();
        }
        self.current.pop()
    }

    #[inline]
    fn exchange(&mut self, thread: Thread) -> Option<Thread> {
        if !self.needs_attention() {
            return self.current.exchange(thread);
        }
        self.push(thread);
        self.end_turn();
        self.pop()
    }

    fn len(&self) -> usize {
        self.current.len() + self.retiring.iter().map(|(old, _)| old.len()).sum::<usize>()
    }

    fn start(&mut self, worker: &WorkerInfo) {
        lock(&self.team[self.index].mail).waker = Some(worker.waker().clone());
        self.worker = Some(worker.clone());
        self.current.start(worker);
    }

    #[inline]
    fn before_wait(&mut self, thread: &mut Thread) {
        self.current.before_wait(thread);
    }

    #[inline]
    fn end_turn(&mut self) {
        self.current.end_turn();
    }

    #[inline]
    fn may_run_on(&self, thread: &Thread) -> bool {
        self.current.may_run_on(thread)
    }

    #[inline]
    fn may_start_in_line(&self, thread: &Thread) -> bool {
        self.current.may_start_in_line(thread)
    }

    fn surplus(&self) -> usize {
        self.current.surplus()
    }

    fn budget(&self) -> usize {
        self.current.budget()
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn keeps_pinned(&self) -> bool {
        true
    }

    fn steal(&mut self, victim: usize) -> bool {
        let before = self.current.len();
        // A victim that is stuck in a step still has its threads in an old policy.
        for old in 0..self.retiring.len() {
            self.empty(old, false, Some(victim));
        }
        self.current.len() > before || self.current.steal(victim)
    }
}

impl fmt::Debug for PolicySwitch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PolicySwitch").finish_non_exhaustive()
    }
}

impl fmt::Debug for Swappable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Swappable").field("index", &self.index).finish_non_exhaustive()
    }
}
