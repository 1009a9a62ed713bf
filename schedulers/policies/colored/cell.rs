use super::super::super::sync::{Mutex, lock};
use super::Color;
use std::sync::PoisonError;

/// Shared state that belongs to a [`Color`].
///
/// Under [`Colored`](super::Colored), it is the colour that keeps its users apart, so no worker ever
/// waits for it. It is safe under any other policy too, and in a [detached](unspool::detach) thread, where
/// a lock inside does that.
///
/// ```
/// use unspool::schedulers::policies::{Color, ColorCell};
///
/// static HITS: ColorCell<u64> = ColorCell::new(Color(1), 0);
///
/// unspool::run(async {
///     HITS.with(|hits| *hits += 1).await;
///     assert_eq!(HITS.with(|hits| *hits).await, 1);
/// });
/// ```
#[derive(Debug)]
pub struct ColorCell<T> {
    color: Color,
    value: Mutex<T>,
}

impl<T> ColorCell<T> {
    /// Gives `value` to `color`.
    pub const fn new(color: Color, value: T) -> Self {
        Self { color, value: Mutex::new(value) }
    }

    /// [Hops](Color::run) to the cell's colour, lends the value to `access`, and hops back.
    ///
    /// Callers get it in the order of their hops. If this is cancelled, `access` has run whole or
    /// not at all.
    pub async fn with<R>(&self, access: impl FnOnce(&mut T) -> R) -> R {
        self.color.run(async { access(&mut lock(&self.value)) }).await
    }

    /// The colour that it belongs to.
    pub fn color(&self) -> Color {
        self.color
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.value.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}
