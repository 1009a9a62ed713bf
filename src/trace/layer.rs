//! The middle way to plug in: stand between the threads and their worker.

use super::{ThreadId, Trace};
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
///     fn on_node(&mut self, _: ThreadId, node: Trace) -> Verdict {
///         Verdict::pass(match node {
///             Trace::Nbio(call) => Trace::Nbio(call.fail(ErrorKind::NetworkDown.into())),
///             other => other,
///         })
///     }
/// }
///
/// let runtime = unspool::Runtime::builder().layer(|| Unplugged).build()?;
/// let refused = runtime.run(unspool::net::TcpListener::bind("127.0.0.1:0"));
/// assert_eq!(refused.unwrap_err().kind(), ErrorKind::NetworkDown);
/// # std::io::Result::Ok(())
/// ```
pub trait Layer: 'static {
    /// Takes the node that `thread` has just given, and says what the worker is to do.
    fn on_node(&mut self, thread: ThreadId, node: Trace) -> Verdict;

    /// Called just before `thread` is run to its next node.
    fn before_step(&mut self, thread: ThreadId) {
        let _ = thread;
    }
}

/// What a [`Layer`] makes of a node.
#[derive(Debug)]
#[must_use = "dropping this ends the thread"]
#[non_exhaustive]
pub struct Verdict {
    /// The node to act on.
    pub node: Trace,
    /// How long to hold it first. Other threads run meanwhile.
    pub delay: Duration,
}

impl Verdict {
    /// Act on `node` now.
    #[inline(always)]
    pub fn pass(node: Trace) -> Self {
        Self { node, delay: Duration::ZERO }
    }

    /// Act on `node` after `delay`.
    #[inline]
    pub fn delay(node: Trace, delay: Duration) -> Self {
        Self { node, delay }
    }
}

/// No layer, at no cost.
impl Layer for () {
    #[inline(always)]
    fn on_node(&mut self, _: ThreadId, node: Trace) -> Verdict {
        Verdict::pass(node)
    }
}

/// The first layer sees a node, and then the second. Their delays add up.
impl<A: Layer, B: Layer> Layer for (A, B) {
    #[inline]
    fn on_node(&mut self, thread: ThreadId, node: Trace) -> Verdict {
        let first = self.0.on_node(thread, node);
        let second = self.1.on_node(thread, first.node);
        Verdict::delay(second.node, first.delay.saturating_add(second.delay))
    }

    #[inline]
    fn before_step(&mut self, thread: ThreadId) {
        self.0.before_step(thread);
        self.1.before_step(thread);
    }
}
