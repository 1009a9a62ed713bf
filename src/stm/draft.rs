//! Values that are written but not committed, in boxes that are used again.

use super::var::Value;
use std::any::Any;

const MAX_SPARE_BOXES: usize = 16;
const MAX_SPARE_BOX_BYTES: usize = 256;

/// A value for a variable of some type.
pub(super) struct Draft(Box<dyn Slot>);

trait Slot: Any {
    fn swap(&mut self, committed: &mut dyn Any);
    fn clear(&mut self);
}

impl<T: 'static> Slot for Option<Value<T>> {
    fn swap(&mut self, committed: &mut dyn Any) {
        let committed = committed.downcast_mut().expect("a draft has its variable's type");
        std::mem::swap(self.as_mut().expect("a draft in use is full"), committed);
    }

    fn clear(&mut self) {
        *self = None;
    }
}

impl Draft {
    pub(super) fn get<T: 'static>(&self) -> &Value<T> {
        let slot = (&*self.0 as &dyn Any).downcast_ref::<Option<Value<T>>>();
        slot.and_then(Option::as_ref).expect("a draft in use has a value of its variable's type")
    }

    /// Keeps the old value, to be dropped when no lock is held.
    #[inline]
    pub(super) fn swap(&mut self, committed: &mut dyn Any) {
        self.0.swap(committed);
    }

    fn slot<T: 'static>(&mut self) -> Option<&mut Option<Value<T>>> {
        (&mut *self.0 as &mut dyn Any).downcast_mut()
    }
}

/// Empty boxes, the most recently used last.
#[derive(Default)]
pub(super) struct SpareDrafts(Vec<Draft>);

impl SpareDrafts {
    pub(super) fn fill<T: 'static>(&mut self, value: Value<T>) -> Draft {
        for (index, spare) in self.0.iter_mut().enumerate().rev() {
            if let Some(slot) = spare.slot() {
                *slot = Some(value);
                return self.0.remove(index);
            }
        }
        Draft(Box::new(Some(value)))
    }

    #[inline]
    pub(super) fn recycle(&mut self, mut draft: Draft) {
        if size_of_val(&*draft.0) <= MAX_SPARE_BOX_BYTES {
            draft.0.clear();
            if self.0.len() == MAX_SPARE_BOXES {
                self.0.remove(0);
            }
            self.0.push(draft);
        }
    }
}
