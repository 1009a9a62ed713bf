//! How a token flows down to the threads that are forked under it.

use super::tree::{Listener, Node, Subscription};
use super::wait_group::Membership;
use crate::machine::{Step, running};
use crate::trace::{Birth, Tag, Thread};
use std::sync::Arc;

/// The tag of a thread that is under a token, or runs something under one.
#[derive(Default)]
pub(super) struct InheritedToken {
    /// What cancels the threads that this one forks now.
    for_children: Option<Arc<Node>>,
    _own: Option<Subscription>,
    _membership: Option<Membership>,
}

impl InheritedToken {
    pub(super) fn new(
        thread: &Thread,
        own: &Arc<Node>,
        for_children: &Arc<Node>,
        membership: Option<Membership>,
    ) -> Self {
        let own = thread.canceller().and_then(|thread| own.subscribe(Listener::Thread(thread)));
        Self { for_children: Some(Arc::clone(for_children)), _own: own, _membership: membership }
    }
}

impl Tag for InheritedToken {
    fn inherit(&self, birth: &Birth<'_>) -> Option<Self> {
        let node = self.for_children.as_ref()?;
        // What a destructor forks is clean-up, which the cancellation that runs it must not stop.
        let is_clean_up = Step::is_dropping_cancelled() && node.is_cancelled();
        (!is_clean_up).then(|| Self::new(birth.child(), node, node, None))
    }
}

/// What cancels a thread that is forked here.
#[inline]
pub(super) fn current() -> Option<Arc<Node>> {
    running::with_tags(|tags| tags.get::<InheritedToken>()?.for_children.clone()).flatten()
}

/// Keeps `child`, which is about to be forked here, from inheriting a token.
pub(crate) fn withhold_token(child: &mut Thread) {
    if current().is_some() && child.tag::<InheritedToken>().is_none() {
        child.set_tag(InheritedToken::default());
    }
}

/// Has `node` cancel the threads that are forked during `poll`, or nothing.
#[inline]
pub(super) fn under<R>(node: &mut Option<Arc<Node>>, poll: impl FnOnce() -> R) -> R {
    struct Swapped<'a>(&'a mut Option<Arc<Node>>);

    impl Swapped<'_> {
        fn swap(&mut self) {
            running::with_tags_mut(|tags| {
                std::mem::swap(&mut tags.get_or_default::<InheritedToken>().for_children, self.0);
            });
        }
    }

    impl Drop for Swapped<'_> {
        fn drop(&mut self) {
            self.swap();
        }
    }

    // A thread that has no token does not get a tag just to say so.
    if node.is_none()
        && running::with_tags(|tags| tags.get::<InheritedToken>().is_some()) != Some(true)
    {
        return poll();
    }
    let mut swapped = Swapped(node);
    swapped.swap();
    poll()
}
