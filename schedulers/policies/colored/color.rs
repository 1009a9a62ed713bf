use std::cell::Cell;
use std::future::poll_fn;
use std::task::{Poll, Waker};
use unspool::exception::finally;
use unspool::this_thread;
use unspool::trace::{Tag, ThreadId};

/// Says which steps must not overlap, under [`Colored`](super::Colored). A thread without one has
/// zero, and children do not inherit it.
///
/// Any number will do, such as a connection's. Two uses that happen on the same one lose only speed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Color(pub u32);

impl Tag for Color {}

/// Whether the thread's next time in a queue is for a change of colour.
pub(super) struct Hop(pub(super) bool);

impl Tag for Hop {}

std::thread_local! {
    /// The thread that a `Colored` is running here, and the colour whose baton it has.
    pub(super) static TURN: Cell<Option<(ThreadId, Color)>> = const { Cell::new(None) };
}

impl Color {
    /// The running thread's colour.
    pub fn current() -> Self {
        this_thread::tag().unwrap_or_default()
    }

    /// Hops to this colour, runs `body`, and hops back however that ends: libasync-mp's `cpucb`.
    ///
    /// Each hop is a yield, and there is none if the thread has the colour already. It is the whole
    /// thread that hops, so futures that are joined with this one change colour too. Of stretches
    /// that overlap in one thread the latest sets the colour, and one that has not begun waits.
    ///
    /// ```
    /// use unspool::schedulers::policies::Color;
    ///
    /// unspool::run(async {
    ///     assert_eq!(Color(7).run(async { Color::current() }).await, Color(7));
    ///     assert_eq!(Color::current(), Color(0));
    /// });
    /// ```
    pub async fn run<F: IntoFuture>(self, body: F) -> F::Output {
        let (stretch, has_changed) = Stretch::open(self);
        let there = async {
            arrive(has_changed).await;
            while Self::current() != self {
                stretch.wait_for_later_ones().await;
                arrive(false).await;
            }
            body.await
        };
        finally(there, async { arrive(stretch.close()).await }).await
    }
}

/// Ends in a step that has the thread's colour. One yield is enough, unless another branch of the
/// thread has hopped too, or has had the turn run on.
async fn arrive(mut has_changed: bool) {
    let is_elsewhere = || {
        let turn = TURN.get().filter(|(thread, _)| Some(*thread) == this_thread::id());
        turn.is_some_and(|(_, color)| color != Color::current())
    };
    while std::mem::take(&mut has_changed) || is_elsewhere() {
        this_thread::set_tag(Hop(true));
        unspool::yield_now().await;
    }
}

/// A thread's open stretches, the latest last.
#[derive(Default)]
struct Stretches {
    /// The colour to go back to after all of them.
    base: Color,
    open: Vec<(u64, Color)>,
    opened: u64,
    waiting: Vec<Waker>,
}

impl Tag for Stretches {}

struct Stretch {
    thread: Option<ThreadId>,
    number: u64,
}

impl Stretch {
    /// Also returns whether the thread's colour has changed, as `close` does.
    fn open(color: Color) -> (Self, bool) {
        let before = this_thread::set_tag(color).unwrap_or_default();
        let open = |stretches: &mut Stretches| {
            if stretches.open.is_empty() {
                stretches.base = before;
            }
            stretches.opened += 1;
            stretches.open.push((stretches.opened, color));
            stretches.opened
        };
        let number = this_thread::with_tag(open).unwrap_or_else(|| {
            let mut first = Stretches::default();
            (open(&mut first), this_thread::set_tag(first)).0
        });
        (Self { thread: this_thread::id(), number }, before != color)
    }

    /// Waits for one poll, which the end of any other stretch brings about.
    async fn wait_for_later_ones(&self) {
        let mut has_waited = false;
        poll_fn(|cx| {
            if std::mem::replace(&mut has_waited, true) {
                return Poll::Ready(());
            }
            this_thread::with_tag(|Stretches { waiting, .. }| {
                if !waiting.iter().any(|waker| waker.will_wake(cx.waker())) {
                    waiting.push(cx.waker().clone());
                }
            });
            Poll::Pending
        })
        .await;
    }

    fn close(&self) -> bool {
        let close = |Stretches { base, open, waiting, .. }: &mut Stretches| {
            open.remove(open.iter().position(|(number, _)| *number == self.number)?);
            Some((open.last().map_or(*base, |(_, color)| *color), std::mem::take(waiting)))
        };
        // A scheduler may drop this within another thread's step.
        let closed = (self.thread == this_thread::id()).then(|| this_thread::with_tag(close));
        let Some((color, waiting)) = closed.flatten().flatten() else { return false };
        waiting.into_iter().for_each(Waker::wake);
        this_thread::set_tag(color) != Some(color)
    }
}

impl Drop for Stretch {
    fn drop(&mut self) {
        self.close();
    }
}
