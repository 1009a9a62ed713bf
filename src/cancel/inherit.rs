//! How a token flows down to the threads that are forked under it.

use super::tree::Node;
use super::wait_group::WaitGroup;
use crate::machine::{Step, running};
use crate::primitives::os_thread_local;
use crate::trace::{Sharing, Tag, Thread, ThreadId};
use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};
use std::mem::ManuallyDrop;
use std::sync::Arc;

/// The shared tag of the threads that one node cancels. A thread gets it at birth, and keeps it.
#[derive(Clone)]
pub(super) enum Under {
    /// It stands where the parent's tag would otherwise be inherited.
    Nothing,
    Token(Arc<Node>),
    Scope(Arc<ScopeLinks>),
}

/// What the threads of a scope have in common.
pub(super) struct ScopeLinks {
    /// Only the scope cancels its threads, so that its body is cancelled before it can notice.
    pub(super) threads: Arc<Node>,
    /// For what those threads fork in the ordinary way, which may outlive the scope.
    pub(super) others: Arc<Node>,
    pub(super) wait_group: WaitGroup,
}

impl Tag for Under {
    const SHARING: Option<Sharing<Self>> =
        Some(Sharing { leave: Some(Self::leave), ..Sharing::by_value() });
}

impl Under {
    fn address(&self) -> usize {
        match self {
            Self::Nothing => 0,
            Self::Token(node) => Arc::as_ptr(node).addr(),
            Self::Scope(scope) => Arc::as_ptr(scope).addr(),
        }
    }

    /// What cancels the threads that a thread with this tag forks.
    fn for_children(&self) -> Option<&Arc<Node>> {
        match self {
            Self::Nothing => None,
            Self::Token(node) => Some(node),
            Self::Scope(scope) => Some(&scope.others),
        }
    }

    fn give_to(&self, child: &mut Thread) {
        if let Some(child) = child.owner_mut() {
            child.tags_mut().share(self);
        }
    }

    fn leave(&self, ThreadId(thread): ThreadId) {
        match self {
            Self::Nothing => {}
            Self::Token(node) => node.remove_thread(thread),
            Self::Scope(scope) => {
                scope.threads.remove_thread(thread);
                scope.wait_group.leave();
            }
        }
    }
}

impl PartialEq for Under {
    fn eq(&self, other: &Self) -> bool {
        self.address() == other.address()
    }
}

impl Eq for Under {}

impl Hash for Under {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.address().hash(hasher);
    }
}

os_thread_local! {
    /// The thread that is inside [`under`], further up this stack, or 0.
    static OVERRIDDEN: Cell<usize> = Cell::new(0);
}

os_thread_local! {
    /// What cancels that thread's children. Without a destructor, reaching it takes no check.
    static OVERRIDE: ManuallyDrop<RefCell<Option<Arc<Node>>>> = ManuallyDrop::new(RefCell::new(None));
}

/// Whether something other than its tag may say what the running thread's children are under.
#[inline(always)]
pub(crate) fn is_overridden() -> bool {
    OVERRIDDEN.with(Cell::get) != 0
}

#[inline]
fn is_overridden_here() -> bool {
    is_overridden() && OVERRIDDEN.with(Cell::get) == running::address()
}

/// What cancels a thread that is forked here.
#[inline]
pub(super) fn current() -> Option<Arc<Node>> {
    if is_overridden_here() {
        return OVERRIDE.with(|node| node.borrow().clone());
    }
    running::with_tags(|tags| tags.get::<Under>()?.for_children().cloned()).flatten()
}

/// Keeps `child`, which is about to be forked here, from inheriting a token.
pub(crate) fn withhold_token(child: &mut Thread) {
    if current().is_some() && child.tag::<Under>().is_none() {
        Under::Nothing.give_to(child);
    }
}

/// Puts `child`, which the running thread forks, under the current token, unless it has been given
/// another. `inherit_tags` must give it the parent's shared tags whose types it lacks.
#[inline]
pub(crate) fn pass_on(child: &mut Thread, inherit_tags: impl FnOnce(&mut Thread)) {
    if child.tag::<Under>().is_some() {
        return inherit_tags(child);
    }
    let is_as_parent = !is_overridden_here()
        && !Step::is_dropping_cancelled()
        && running::with_tags(|tags| matches!(tags.get(), Some(Under::Scope(_)))) != Some(true);
    if !is_as_parent {
        give_current(child);
    }
    inherit_tags(child);
    if let Some(Under::Token(node)) = child.tag() {
        node.add_thread(child);
    }
}

fn give_current(child: &mut Thread) {
    // What a destructor forks is clean-up, which the cancellation that runs it must not stop.
    let is_clean_up = |node: &Arc<Node>| Step::is_dropping_cancelled() && node.is_cancelled();
    match current().filter(|node| !is_clean_up(node)) {
        Some(node) => Under::Token(node).give_to(child),
        None if running::with_tags(|tags| tags.get::<Under>().is_some()) == Some(true) => {
            Under::Nothing.give_to(child);
        }
        None => {}
    }
}

/// Has `node` cancel the threads that are forked during `poll`, or nothing.
#[inline]
pub(super) fn under<R>(node: &mut Option<Arc<Node>>, poll: impl FnOnce() -> R) -> R {
    struct Swapped<'a>(usize, &'a mut Option<Arc<Node>>);

    impl Swapped<'_> {
        #[inline]
        fn swap(&mut self) {
            self.0 = OVERRIDDEN.with(|thread| thread.replace(self.0));
            OVERRIDE.with(|node| std::mem::swap(&mut *node.borrow_mut(), self.1));
        }
    }

    impl Drop for Swapped<'_> {
        #[inline]
        fn drop(&mut self) {
            self.swap();
        }
    }

    let mut swapped = Swapped(running::address(), node);
    swapped.swap();
    poll()
}
