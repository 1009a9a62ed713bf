//! One thread's tags, with their types erased.

use super::running;
use crate::trace::{Birth, Event, Exit, Tag, Thread, ThreadId};
use smallvec::SmallVec;
use std::any::{Any, TypeId};
use std::panic::Location;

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
        let parent = ThreadId(running::address());
        self.0.iter().for_each(|(_, tag)| tag.pass_on(parent, child, site));
    }
}

impl Drop for Tags {
    /// Last first, so that what a thread was born with outlives what it made.
    fn drop(&mut self) {
        while self.0.pop().is_some() {}
    }
}
