//! The tag that keeps a thread's record up to date between its nodes.

use super::ThreadState;
use super::record::{Awaited, Record};
use super::registry::{Registry, Slot};
use std::sync::Arc;
use unspool::trace::{Birth, Event, Tag, Thread};

/// A thread is in the registry for as long as it has this.
pub(super) struct Probe(pub(super) Slot);

impl Probe {
    /// For a thread that no known thread has forked.
    pub(super) fn new(registry: &Arc<Registry>, thread: &Thread) -> Option<Self> {
        registry.insert(|number| Record::new(thread, number, None, registry.now())).map(Self)
    }
}

impl Tag for Probe {
    fn inherit(&self, birth: &Birth<'_>) -> Option<Self> {
        // The layer corrects the time at the `Fork` node, when it looks at the clock anyway.
        let (parent, causality, now) = self.0.with(|it| (it.number(), it.causality, it.since))?;
        let child = self.0.registry().insert(|number| {
            let mut record = Record::new(birth.child(), number, Some((parent, birth.site())), now);
            record.causality = record.causality.or(causality);
            record
        });
        child.map(Self)
    }

    fn observe(&self, event: Event) {
        let now = (event == Event::Woken).then(|| self.0.registry().now());
        self.0.with(|record| match event {
            Event::Woken => record.enter(ThreadState::Ready, now.unwrap_or(record.since)),
            Event::Awaits(resource) => record.add_wait(Awaited::resource(resource)),
            Event::GivesUp(resource) => record.stop_waiting_for(resource),
            Event::Acquires(resource) => record.acquire(resource),
            Event::Releases(resource) => record.release(resource),
            #[allow(unreachable_patterns, reason = "reachable when compiled as an outside crate")]
            _ => {}
        });
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.0.vacate();
    }
}
