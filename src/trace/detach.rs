//! The payload of the `Detach` node.

use super::{Layer, Tag, Thread, ThreadId, intercept};
use crate::machine::backlog::Backlog;
use crate::machine::raw::Owner;
use crate::machine::step::{Entry, Grant, Step};
use crate::world::World;
use std::{fmt, io};

/// A thread that has [detached](crate::detach) itself: its next step may block.
///
/// Every step of such a thread is one of these, and the node that the step ends in comes back to
/// the scheduler as usual. Dropping it ends the thread.
#[must_use = "dropping this ends the thread"]
pub struct Detach(Box<Parts>);

struct Parts {
    owner: Owner,
    /// The step is in the world where it was asked for, on whichever OS thread it runs.
    world: Option<World>,
    fault: Option<io::Error>,
    grant: Grant,
    layer: Option<Box<dyn Layer + Send + Sync>>,
}

impl Detach {
    pub(crate) fn new(owner: Owner, fault: Option<io::Error>) -> Self {
        let (world, grant) = (World::try_with(World::clone), Grant::for_detached_step());
        Self(Box::new(Parts { owner, world, fault, grant, layer: None }))
    }

    pub(crate) fn owner(&self) -> &Owner {
        &self.0.owner
    }

    pub(crate) fn owner_mut(&mut self) -> &mut Owner {
        &mut self.0.owner
    }

    /// Has `layer` see the step's calls, in place of any that was set before.
    pub fn set_layer(&mut self, layer: Box<dyn Layer + Send + Sync>) {
        self.0.layer = Some(layer);
    }

    /// Runs the step on this OS thread, which it may block, and returns the thread, ready to be
    /// forced for the node that the step ended in.
    pub fn run(self) -> Thread {
        let Parts { owner, world, fault, grant, layer } = *self.0;
        let address = owner.address();
        let step = || Step::run_aside(owner, Entry { fault, may_block: true }, grant);
        let step = || match layer {
            Some(mut layer) => intercept(&mut *layer, step),
            None => step(),
        };
        let node = match world {
            Some(world) => world.enter(step),
            None => step(),
        };
        Backlog::with_node(node, address)
    }

    /// The thread's identity.
    pub fn id(&self) -> ThreadId {
        ThreadId(self.0.owner.address())
    }

    /// The thread's [`Tag`] of this type.
    pub fn tag<T: Tag>(&self) -> Option<&T> {
        self.0.owner.tags().get()
    }

    /// The name of the type of the thread's future, which says where it was written.
    pub fn type_name(&self) -> &'static str {
        self.0.owner.type_name()
    }
}

impl fmt::Debug for Detach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Detach").field(&self.id()).finish()
    }
}
