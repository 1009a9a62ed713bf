//! Tags that say what a thread is for.

use std::fmt;
use std::num::NonZeroU64;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use unspool::this_thread;
use unspool::trace::{Birth, Sharing, Tag};

/// What a thread is called in dumps and recordings. Children do not inherit it, unless it is
/// [`inherited`](Self::inherited).
///
/// ```
/// use unspool::schedulers::layers::Name;
///
/// unspool::run(async { unspool::fork(async {}).tagged(Name::new("janitor")).await });
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name {
    text: Arc<str>,
    is_inherited: bool,
}

impl Name {
    /// Any text will do: it is escaped wherever it is written.
    pub fn new(name: impl Into<Arc<str>>) -> Self {
        Self { text: name.into(), is_inherited: false }
    }

    /// Makes it the name of all that the thread forks too, unless those get names of their own.
    pub fn inherited(self) -> Self {
        Self { is_inherited: true, ..self }
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl Tag for Name {
    fn inherit(&self, _: &Birth<'_>) -> Option<Self> {
        self.is_inherited.then(|| self.clone())
    }
}

/// Where a thread was started, for a dump. Only a thread that no other thread forks needs one, such
/// as one that plain code gives to [`Handle::start`](unspool::Handle::start).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ForkSite(pub &'static Location<'static>);

impl Tag for ForkSite {}

/// Ties together all the threads that one cause has led to, such as a request: children inherit it.
///
/// An [`Inspector`](super::Inspector) gives a new one to each thread that has none. Give your own to
/// a thread that starts a new piece of work, and pass it in a message to carry it over a channel.
///
/// ```
/// use unspool::schedulers::layers::Causality;
///
/// let request = Causality::new();
/// let seen = unspool::run(async move {
///     let handler = async { unspool::fork(async { Causality::current() }).await.join().await };
///     unspool::fork(handler).tagged(request).await.join().await
/// });
/// assert_eq!(seen.unwrap().unwrap(), Some(request));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Causality(NonZeroU64);

impl Causality {
    /// One that no other cause in this process has.
    #[expect(clippy::new_without_default, reason = "no two are equal, so none is the default")]
    pub fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NonZeroU64::MIN.saturating_add(NEXT.fetch_add(1, Relaxed)))
    }

    /// The running thread's.
    pub fn current() -> Option<Self> {
        this_thread::tag()
    }

    /// Its number, for a log.
    pub fn get(self) -> u64 {
        self.0.get()
    }
}

impl Tag for Causality {
    const SHARING: Option<Sharing<Self>> = Some(Sharing::by_value());
}

impl fmt::Display for Causality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "c{}", self.0)
    }
}

/// The name of a future's type, as far as it says where that was written.
pub(super) fn short_type_name(name: &str) -> &str {
    let name = name.trim_end_matches("::{{closure}}");
    // The stand-in for tokio wraps each task's future in this.
    if let Some(task) = name.strip_prefix("tokio::task::id::Task<") {
        return short_type_name(task.strip_suffix('>').unwrap_or(task));
    }
    // Ours, around the user's, as the main thread and those of a scope are.
    let wrapped = name
        .strip_prefix("unspool::")
        .and_then(|ours| ours.split_once('<'))
        .map(|(_, inner)| inner);
    let first = wrapped.and_then(|inner| inner.split([',', '<', '>']).next());
    first.filter(|first| first.ends_with("::{{closure}}")).map_or(name, short_type_name)
}
