use std::marker::PhantomData;
use std::sync::Arc;
use unspool::trace::{Layer, Responder, Syscall, ThreadId, Trace, Verdict};

/// Gives each call of the type `S` to a handler.
pub(crate) struct Answerer<S, H>(Arc<H>, PhantomData<fn(S)>);

impl<S, H> Answerer<S, H> {
    pub(crate) fn new(handler: Arc<H>) -> Self {
        Self(handler, PhantomData)
    }
}

impl<S: Syscall, H: Fn(S, Responder<S::Reply>) + 'static> Layer for Answerer<S, H> {
    #[inline(always)]
    fn wants_calls(&self) -> bool {
        false
    }

    fn wants_nodes(&self) -> bool {
        false
    }

    #[inline(always)]
    fn on_node(&mut self, _: ThreadId, node: &mut Trace) -> Verdict {
        if let Trace::Call(call, _) = node
            && let Some((request, responder)) = call.take()
        {
            (self.0)(request, responder);
        }
        Verdict::Pass
    }
}
