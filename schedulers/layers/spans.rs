use tracing::Span;
use tracing::span::EnteredSpan;
use unspool::trace::{Birth, Layer, Tag, Thread, ThreadId, Trace, Verdict};

/// Makes a thread run in the `tracing` span that it was forked in, on whichever worker.
///
/// `Instrument` needs no layer: a future keeps its span across waits and workers anyway. This adds
/// inheritance, so that a fork needs no `in_current_span`. As on any runtime, do not hold the guard of
/// `Span::enter` across a wait. A [detached](unspool::detach) step is only in the spans of its own
/// instrumented futures.
///
/// ```
/// use unspool::schedulers::layers::Spans;
///
/// let runtime = unspool::Runtime::builder().layer(Spans::default).build()?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Debug, Default)]
pub struct Spans(Option<EnteredSpan>);

struct ForkedIn(Span);

impl Tag for ForkedIn {
    fn inherit(&self, _: &Birth<'_>) -> Option<Self> {
        Some(Self(Span::current()))
    }
}

impl Layer for Spans {
    fn before_step(&mut self, thread: &mut Thread) {
        match thread.tag() {
            Some(ForkedIn(span)) => self.0 = Some(span.clone().entered()),
            None => drop(thread.set_tag(ForkedIn(Span::none()))),
        }
    }

    #[inline(always)]
    fn wants_calls(&self) -> bool {
        false
    }

    fn wants_nodes(&self) -> bool {
        false
    }

    fn on_node(&mut self, _: ThreadId, _: &mut Trace) -> Verdict {
        self.0 = None;
        Verdict::Pass
    }
}
