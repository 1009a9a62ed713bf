//! A first-in, first-out queue whose capacity is a power of two.
//!
//! `VecDeque` allows any capacity, so it wraps its indices with comparisons. Here a mask does it,
//! which shows in the cost of a switch.

const MAX_IDLE_SLOTS: usize = 4096;

#[derive(Debug)]
pub(super) struct Ring<T> {
    slots: Vec<Option<T>>,
    /// Both count up without end. An item's slot is its count, masked.
    head: usize,
    tail: usize,
}

impl<T> Default for Ring<T> {
    fn default() -> Self {
        Self { slots: vec![], head: 0, tail: 0 }
    }
}

impl<T> Ring<T> {
    #[inline(always)]
    pub(super) fn push(&mut self, item: T) {
        let (mask, has_room) = (self.slots.len().wrapping_sub(1), self.len() < self.slots.len());
        match self.slots.get_mut(self.tail & mask) {
            Some(slot) if has_room => {
                // It is empty, and not looking at it saves a load.
                std::mem::forget(slot.replace(item));
                self.tail = self.tail.wrapping_add(1);
            }
            _ => self.grow_and_push(item),
        }
    }

    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<T> {
        let mask = self.slots.len().wrapping_sub(1);
        let Some(item) = self.slots.get_mut(self.head & mask)?.take() else {
            self.shrink();
            return None;
        };
        self.head = self.head.wrapping_add(1);
        Some(item)
    }

    /// A push and then a pop, which never needs more room.
    #[inline(always)]
    pub(super) fn exchange(&mut self, item: T) -> T {
        let (head, tail, slots) = (self.head, self.tail, &mut self.slots[..]);
        let mask = slots.len().wrapping_sub(1);
        let Some(first) = slots.get_mut(head & mask).and_then(Option::take) else { return item };
        std::mem::forget(slots[tail & mask].replace(item));
        (self.head, self.tail) = (head.wrapping_add(1), tail.wrapping_add(1));
        first
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.tail.wrapping_sub(self.head)
    }

    /// Once it is empty, gives back the room that a burst took.
    #[cold]
    fn shrink(&mut self) {
        if self.slots.len() > MAX_IDLE_SLOTS {
            *self = Self::default();
        }
    }

    #[cold]
    #[inline(never)]
    fn grow_and_push(&mut self, item: T) {
        let len = self.slots.len();
        self.slots.rotate_left(self.head.checked_rem(len).unwrap_or(0));
        self.slots.resize_with((len * 2).max(64), || None);
        self.slots[len] = Some(item);
        (self.head, self.tail) = (0, len + 1);
    }
}
