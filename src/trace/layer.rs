//! The middle way to plug in: stand between the threads and their worker.

use super::{Thread, ThreadId, Trace, WorkerInfo};
use std::time::Duration;

/// Sees every node before the worker acts on it, and may count, change, delay or fail it.
///
/// ```
/// use std::io::ErrorKind;
/// use unspool::trace::{Layer, ThreadId, Trace, Verdict};
///
/// /// Fails every I/O call.
/// struct Unplugged;
///
/// impl Layer for Unplugged {
///     fn on_node(&mut self, _: ThreadId, node: &mut Trace) -> Verdict {
///         if let Trace::Nbio(call) = node {
///             call.fail(ErrorKind::NetworkDown.into());
///         }
///         Verdict::Pass
///     }
/// }
///
/// let runtime = unspool::Runtime::builder().layer(|| Unplugged).build()?;
/// let refused = runtime.run(unspool::net::TcpListener::bind("127.0.0.1:0"));
/// assert_eq!(refused.unwrap_err().kind(), ErrorKind::NetworkDown);
/// # std::io::Result::Ok(())
/// ```
pub trait Layer: 'static {
    /// Sees the node that `thread` has just given. Putting `Ret` in its place ends the thread.
    fn on_node(&mut self, thread: ThreadId, node: &mut Trace) -> Verdict;

    /// Whether every effect, such as a read or a write, is to stop for an [`Nbio`](Trace::Nbio) node.
    /// It is read once, after [`start`](Self::start).
    ///
    /// If no layer wants that, effects go ahead within the step, which is faster, and an `Nbio` node
    /// comes only when a turn's budget is spent. The layer sees all other nodes either way.
    fn wants_nodes(&self) -> bool {
        true
    }

    /// Called just before `thread` is forced for its next node. This is where to give it a
    /// [`Tag`](super::Tag).
    fn before_step(&mut self, thread: &mut Thread) {
        let _ = thread;
    }

    /// Called once, on the worker's OS thread, before all else.
    fn start(&mut self, worker: &WorkerInfo) {
        let _ = worker;
    }
}

/// When the worker is to act on a node that a [`Layer`] has seen.
#[derive(Debug)]
#[non_exhaustive]
pub enum Verdict {
    /// Now.
    Pass,
    /// After this long. Other threads run meanwhile.
    Delay(Duration),
}

/// No layer, at no cost.
impl Layer for () {
    #[inline(always)]
    fn on_node(&mut self, _: ThreadId, _: &mut Trace) -> Verdict {
        Verdict::Pass
    }

    fn wants_nodes(&self) -> bool {
        false
    }
}

/// The first layer sees a node, and then the second. Their delays add up.
impl<A: Layer, B: Layer> Layer for (A, B) {
    #[inline]
    fn on_node(&mut self, thread: ThreadId, node: &mut Trace) -> Verdict {
        match (self.0.on_node(thread, node), self.1.on_node(thread, node)) {
            (Verdict::Pass, verdict) | (verdict, Verdict::Pass) => verdict,
            (Verdict::Delay(a), Verdict::Delay(b)) => Verdict::Delay(a.saturating_add(b)),
        }
    }

    fn wants_nodes(&self) -> bool {
        self.0.wants_nodes() || self.1.wants_nodes()
    }

    #[inline]
    fn before_step(&mut self, thread: &mut Thread) {
        self.0.before_step(thread);
        self.1.before_step(thread);
    }

    fn start(&mut self, worker: &WorkerInfo) {
        self.0.start(worker);
        self.1.start(worker);
    }
}

/// A layer that is switched on at run time. `None` costs two branches a step.
impl<L: Layer> Layer for Option<L> {
    #[inline(always)]
    fn on_node(&mut self, thread: ThreadId, node: &mut Trace) -> Verdict {
        self.as_mut().map_or(Verdict::Pass, |layer| layer.on_node(thread, node))
    }

    fn wants_nodes(&self) -> bool {
        self.as_ref().is_some_and(L::wants_nodes)
    }

    #[inline(always)]
    fn before_step(&mut self, thread: &mut Thread) {
        if let Some(layer) = self {
            layer.before_step(thread);
        }
    }

    fn start(&mut self, worker: &WorkerInfo) {
        if let Some(layer) = self {
            layer.start(worker);
        }
    }
}

/// With `Box<dyn Layer>`, one of several layers that is chosen at run time.
#[deny(clippy::missing_trait_methods)]
impl<L: Layer + ?Sized> Layer for Box<L> {
    #[inline]
    fn on_node(&mut self, thread: ThreadId, node: &mut Trace) -> Verdict {
        L::on_node(self, thread, node)
    }

    fn wants_nodes(&self) -> bool {
        L::wants_nodes(self)
    }

    #[inline]
    fn before_step(&mut self, thread: &mut Thread) {
        L::before_step(self, thread);
    }

    fn start(&mut self, worker: &WorkerInfo) {
        L::start(self, worker);
    }
}
