use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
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
    /// Each hop is a yield, and there is none if the thread has the colour already. If this future is
    /// merely dropped, the thread has its old colour from its next step.
    ///
    /// A thread has one colour at a time, so futures that are joined with this one change colour too.
    /// Stretches may nest. Two of different colours side by side in one thread run one after the
    /// other, so if they wait for each other, they belong in two threads.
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
        let (stretch, has_changed) = poll_fn(|cx| Stretch::poll_open(self, cx)).await;
        let there = async {
            arrive(has_changed).await;
            let mut body = pin!(body.into_future());
            poll_fn(|cx| stretch.enclose(|| body.as_mut().poll(cx))).await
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
    open: Vec<Open>,
    opened: u64,
    /// The one whose body is being polled.
    inside: Option<u64>,
    waiting: Vec<Waker>,
}

struct Open {
    number: u64,
    color: Color,
    parent: Option<u64>,
}

impl Tag for Stretches {}

struct Stretch {
    thread: Option<ThreadId>,
    number: u64,
}

impl Stretch {
    /// Also gives whether the thread's colour has changed, as `close` does.
    fn poll_open(color: Color, cx: &Context<'_>) -> Poll<(Self, bool)> {
        let before = Color::current();
        if this_thread::with_tag(|_: &mut Stretches| ()).is_none() {
            this_thread::set_tag(Stretches::default());
        }
        let open = |Stretches { base, open, opened, inside, waiting }: &mut Stretches| {
            match open.last() {
                None => *base = before,
                Some(last) if Some(last.number) == *inside => {}
                // Within one of two stretches that share a colour.
                Some(last)
                    if open
                        .iter()
                        .any(|it| Some(it.number) == *inside && it.parent == last.parent) => {}
                Some(last) if (last.color, last.parent) == (color, *inside) => {}
                Some(_) => {
                    if !waiting.iter().any(|waker| waker.will_wake(cx.waker())) {
                        waiting.push(cx.waker().clone());
                    }
                    return None;
                }
            }
            *opened += 1;
            open.push(Open { number: *opened, color, parent: *inside });
            Some(*opened)
        };
        let Some(number) = this_thread::with_tag(open).flatten() else { return Poll::Pending };
        this_thread::set_tag(color);
        Poll::Ready((Self { thread: this_thread::id(), number }, before != color))
    }

    fn enclose<R>(&self, poll: impl FnOnce() -> R) -> R {
        struct Restore(Option<u64>);

        impl Drop for Restore {
            fn drop(&mut self) {
                this_thread::with_tag(|Stretches { inside, .. }| *inside = self.0);
            }
        }

        let _outer = Restore(
            this_thread::with_tag(|Stretches { inside, .. }| inside.replace(self.number)).flatten(),
        );
        poll()
    }

    fn close(&self) -> bool {
        let close = |Stretches { base, open, waiting, .. }: &mut Stretches| {
            open.remove(open.iter().position(|it| it.number == self.number)?);
            Some((open.last().map_or(*base, |last| last.color), std::mem::take(waiting)))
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
