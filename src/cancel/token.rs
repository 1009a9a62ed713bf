use super::inherit;
use super::tree::{Node, Subscription};
use crate::machine::Step;
use crate::sys::{Cancellation, pass};
use crate::trace::{Event, ResourceKind};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

/// A switch that [cancels](super) whatever runs under it. Clones are the same switch.
///
/// Tokens form a tree: cancelling one cancels its [children](Self::child), and not its parent. Any
/// OS thread may cancel one. Dropping one cancels nothing.
///
/// ```
/// use unspool::cancel::Token;
///
/// unspool::run(async {
///     let token = Token::new();
///     let child = token.run(unspool::fork(std::future::pending::<()>())).await.unwrap();
///     token.cancel();
///     assert!(child.join().await.unwrap_err().is_cancelled());
/// });
/// ```
#[derive(Clone)]
pub struct Token(Arc<Node>);

impl Token {
    /// Makes a token that has no parent.
    pub fn new() -> Self {
        Self(Node::new([]))
    }

    /// Makes a token that is cancelled with this one, and can also be cancelled alone.
    pub fn child(&self) -> Self {
        Self(Node::new([&self.0]))
    }

    /// Cancels this token and all below it, for good. It does not wait for anything to stop.
    pub fn cancel(&self) {
        self.0.cancel();
    }

    /// Whether it has been cancelled. A long computation or a blocking job can ask this.
    pub fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }

    /// Waits until it has been cancelled.
    pub async fn cancelled(&self) {
        if self.is_cancelled() {
            return pass().await;
        }
        let mut subscription = None;
        poll_fn(|cx| {
            ready!(Step::poll_uncancelled(cx.waker()));
            match self.0.poll_cancelled(&mut subscription, cx.waker()) {
                Poll::Pending => Event::pending(ResourceKind::Cancellation, &*self.0),
                ready => ready,
            }
        })
        .await;
    }

    /// Runs `body` until it finishes or the token is cancelled, and then waits for its clean-up.
    /// Under a token that is cancelled already, the body does not start.
    ///
    /// The threads that `body` forks are under the token too, and so are theirs, even after it has
    /// finished. They are not waited for, as those of a [`scope`](super::scope) are.
    pub fn run<F: IntoFuture>(&self, body: F) -> Run<F::IntoFuture> {
        let (body, token) = (body.into_future(), self.clone());
        Run {
            body,
            cancellation: Cancellation::default(),
            token,
            subscription: None,
            for_children: None,
        }
    }
}

impl Default for Token {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token").field("is_cancelled", &self.is_cancelled()).finish()
    }
}

pin_project_lite::pin_project! {
    /// The future of [`Token::run`].
    #[must_use = "futures do nothing unless awaited"]
    pub struct Run<F> {
        #[pin]
        body: F,
        cancellation: Cancellation,
        token: Token,
        subscription: Option<Subscription>,
        for_children: Option<Arc<Node>>,
    }
}

impl<F: Future> Future for Run<F> {
    type Output = Result<F::Output, Cancelled>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let Token(node) = &*this.token;
        this.for_children.get_or_insert_with(|| match inherit::current() {
            Some(outer) if !Arc::ptr_eq(&outer, node) => Node::new([&outer, node]),
            _ => Arc::clone(node),
        });
        if node.is_cancelled() {
            this.cancellation.cancel();
        }
        let cancelled = |cx: &mut Context<'_>| node.poll_cancelled(this.subscription, cx.waker());
        inherit::under(this.for_children, || this.cancellation.poll_until(this.body, cx, cancelled))
            .map(|value| value.ok_or(Cancelled))
    }
}

impl<F> fmt::Debug for Run<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("token", &self.token).finish_non_exhaustive()
    }
}

/// The token was cancelled before the future finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cancelled;

impl fmt::Display for Cancelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the work was cancelled")
    }
}

impl std::error::Error for Cancelled {}

impl From<Cancelled> for io::Error {
    fn from(cancelled: Cancelled) -> Self {
        // Not `Interrupted`, which callers take as a reason to try again.
        Self::other(cancelled)
    }
}
