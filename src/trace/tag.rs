//! Values that a thread carries, and that its scheduler can see.

use super::{Event, Exit, Thread, ThreadId};
use smallvec::SmallVec;
use std::any::{Any, TypeId};
use std::panic::Location;

/// A value that a thread carries, and that both it and its scheduler can read: a priority, a
/// deadline, a name. A thread has at most one of each type.
///
/// A thread that has none pays nothing for them. Its tags are dropped when it ends, after its
/// future.
///
/// ```
/// use unspool::this_thread;
/// use unspool::trace::{Birth, Tag};
///
/// #[derive(Clone, Debug, PartialEq)]
/// struct Tenant(&'static str);
///
/// impl Tag for Tenant {
///     fn inherit(&self, _: &Birth<'_>) -> Option<Self> {
///         Some(self.clone())
///     }
/// }
///
/// let seen = unspool::run(async {
///     this_thread::set_tag(Tenant("acme"));
///     unspool::fork(async { this_thread::tag() }).await.join().await
/// });
/// assert_eq!(seen.unwrap(), Some(Tenant("acme")));
/// ```
pub trait Tag: Any + Send + Sync + Sized {
    /// The tag for a thread that this one's carrier forks, unless that has one of this type
    /// already. By default there is none.
    fn inherit(&self, birth: &Birth<'_>) -> Option<Self> {
        let _ = birth;
        None
    }

    /// Hears of what happens to the thread between its nodes. It is called inside the thread's own
    /// calls and inside `Waker::wake`, so it should only take a note.
    fn observe(&self, event: Event) {
        let _ = event;
    }

    /// Hears that the thread has ended, in any way, just before the tag is dropped.
    fn on_end(&self, exit: Exit) {
        let _ = exit;
    }
}

/// A fork, as a [`Tag`] sees it.
#[derive(Debug)]
pub struct Birth<'a> {
    parent: ThreadId,
    child: &'a Thread,
    site: &'static Location<'static>,
}

impl Birth<'_> {
    /// The thread that forks.
    pub fn parent(&self) -> ThreadId {
        self.parent
    }

    /// The new thread.
    pub fn child(&self) -> &Thread {
        self.child
    }

    /// Where the fork is in the source.
    pub fn site(&self) -> &'static Location<'static> {
        self.site
    }
}

/// What can be done with a tag whose type is not known.
trait AnyTag: Any + Send + Sync {
    fn tell(&self, event: Event);
    fn end(&self, exit: Exit);
    fn pass_on(&self, parent: ThreadId, child: &mut Thread, site: &'static Location<'static>);
}

impl<T: Tag> AnyTag for T {
    fn tell(&self, event: Event) {
        self.observe(event);
    }

    fn end(&self, exit: Exit) {
        self.on_end(exit);
    }

    fn pass_on(&self, parent: ThreadId, child: &mut Thread, site: &'static Location<'static>) {
        if child.tag::<T>().is_none()
            && let Some(tag) = self.inherit(&Birth { parent, child, site })
        {
            child.set_tag(tag);
        }
    }
}

/// One thread's tags. There are few, so a search beats a hash.
#[derive(Default)]
pub(crate) struct Tags(SmallVec<[(TypeId, Box<dyn AnyTag>); 2]>);

impl Tags {
    #[inline]
    fn position<T: Tag>(&self) -> Option<usize> {
        self.0.iter().position(|(id, _)| *id == TypeId::of::<T>())
    }

    #[inline]
    pub(crate) fn get<T: Tag>(&self) -> Option<&T> {
        (&*self.0[self.position::<T>()?].1 as &dyn Any).downcast_ref()
    }

    #[inline]
    pub(crate) fn get_mut<T: Tag>(&mut self) -> Option<&mut T> {
        let position = self.position::<T>()?;
        (&mut *self.0[position].1 as &mut dyn Any).downcast_mut()
    }

    pub(crate) fn get_or_default<T: Tag + Default>(&mut self) -> &mut T {
        if self.position::<T>().is_none() {
            self.insert(T::default());
        }
        self.get_mut().expect("it was just inserted")
    }

    pub(crate) fn insert<T: Tag>(&mut self, tag: T) -> Option<T> {
        if let Some(old) = self.get_mut() {
            return Some(std::mem::replace(old, tag));
        }
        self.0.push((TypeId::of::<T>(), Box::new(tag)));
        None
    }

    pub(crate) fn remove<T: Tag>(&mut self) -> Option<T> {
        let (_, tag) = self.0.remove(self.position::<T>()?);
        (tag as Box<dyn Any>).downcast().ok().map(|tag| *tag)
    }

    #[inline(never)]
    pub(crate) fn observe(&self, event: Event) {
        self.0.iter().for_each(|(_, tag)| tag.tell(event));
    }

    pub(crate) fn end(&self, exit: Exit) {
        self.0.iter().for_each(|(_, tag)| tag.end(exit));
    }

    #[inline(never)]
    pub(crate) fn pass_on(&self, child: &mut Thread, site: &'static Location<'static>) {
        let parent = ThreadId(super::raw::running::address());
        self.0.iter().for_each(|(_, tag)| tag.pass_on(parent, child, site));
    }
}

impl Drop for Tags {
    /// Last first, so that what a thread was born with outlives what it made.
    fn drop(&mut self) {
        while self.0.pop().is_some() {}
    }
}
