//! Selects, joins and sets: the runtime's own, tokio's and futures-util's.

use super::threads::in_thread;
use super::{Node, mix};
use crate::program::{Join, Select, SetKind};
use crate::runtime::{Runtime, Task};
use futures_util::future::{self, BoxFuture, Either};
use futures_util::stream::{self, BoxStream, FuturesUnordered};
use futures_util::{FutureExt, StreamExt};
use std::future::pending;

/// The arms are lent, so the caller decides whether the loser is dropped or goes on.
pub fn select<'a, 'b: 'a, R: Runtime>(
    kind: Select,
    first: &'a mut BoxFuture<'b, u64>,
    second: &'a mut BoxFuture<'b, u64>,
) -> BoxFuture<'a, Either<u64, u64>> {
    use Either::{Left, Right};
    match kind {
        Select::Own => R::select(first, second),
        Select::Tokio => Box::pin(async {
            tokio::select! { value = first => Left(value), value = second => Right(value) }
        }),
        Select::TokioBiased => Box::pin(async {
            tokio::select! { biased; value = first => Left(value), value = second => Right(value) }
        }),
        Select::Futures => Box::pin(async {
            futures_util::select! {
                value = first.fuse() => Left(value),
                value = second.fuse() => Right(value),
            }
        }),
        Select::FuturesBiased => Box::pin(async {
            futures_util::select_biased! {
                value = first.fuse() => Left(value),
                value = second.fuse() => Right(value),
            }
        }),
        Select::FuturesFunction => Box::pin(async {
            match future::select(first, second).await {
                Left((value, _)) => Left(value),
                Right((value, _)) => Right(value),
            }
        }),
    }
}

/// A [`select`] that drops the loser.
pub fn race<'a, R: Runtime>(
    kind: Select,
    mut first: BoxFuture<'a, u64>,
    mut second: BoxFuture<'a, u64>,
) -> BoxFuture<'a, Either<u64, u64>> {
    match kind {
        // The runtime's own select cancels an arm that it owns, which is another path.
        Select::Own => R::select(first, second),
        _ => Box::pin(async move { select::<R>(kind, &mut first, &mut second).await }),
    }
}

/// The value of `call`, unless a yield finishes first.
pub fn against_yield<R: Runtime>(
    kind: Select,
    call: BoxFuture<'_, u64>,
) -> BoxFuture<'_, Option<u64>> {
    race::<R>(kind, call, R::yield_now().map(|()| 0).boxed()).map(left).boxed()
}

pub fn left(winner: Either<u64, u64>) -> Option<u64> {
    match winner {
        Either::Left(value) => Some(value),
        Either::Right(_) => None,
    }
}

pub fn join<R: Runtime>(kind: Join, mut first: Task, mut second: Task) -> Task {
    let both = match kind {
        Join::Own => R::join(first, second),
        Join::Tokio => async { tokio::join!(first, second) }.boxed(),
        Join::Futures => future::join(first, second).boxed(),
        Join::Forked => future::join(first, in_thread::<R, _>(second)).boxed(),
        Join::SelectThenLoser(kind) => Box::pin(async move {
            match select::<R>(kind, &mut first, &mut second).await {
                Either::Left(value) => (value, second.await),
                Either::Right(value) => (first.await, value),
            }
        }),
    };
    both.map(|(first, second)| mix(first, second)).boxed()
}

impl<R: Runtime> Node<R> {
    pub(super) async fn sequence(self) -> u64 {
        let mut value = 0;
        for child in self.children() {
            value = mix(value, child.await);
        }
        value
    }

    pub(super) async fn set(self, kind: SetKind, catches_each: bool) -> u64 {
        let mut set = match kind {
            SetKind::BufferUnordered(width) => {
                stream::iter(self.children()).buffer_unordered(width).boxed()
            }
            _ => FuturesUnordered::from_iter(self.children()).boxed(),
        };
        let first = self.next_of(&mut set, catches_each).await;
        let rest = Box::pin(async move {
            let mut sum = first.unwrap_or_default();
            while let Some(value) = self.next_of(&mut set, catches_each).await {
                sum += value;
            }
            sum
        });
        match kind {
            SetKind::MovedAfterFirst => in_thread::<R, _>(rest).await,
            _ => rest.await,
        }
    }

    async fn next_of(&self, set: &mut BoxStream<'static, u64>, catches: bool) -> Option<u64> {
        if !catches {
            return set.next().await;
        }
        R::catch(set.next().boxed()).await.unwrap_or_else(|thrown| {
            self.record(format!("caught {thrown}"));
            Some(thrown)
        })
    }

    pub(super) fn shared(self, kind: Join) -> Task {
        let shared = self.child(0).shared();
        let (early, second) = (shared.clone(), shared.clone());
        Box::pin(async move {
            // A consumer that leaves must not take the wake-up of the others with it.
            early.now_or_never();
            join::<R>(kind, shared.boxed(), second.boxed()).await
        })
    }

    /// Runs a child, and then waits for ever.
    pub(super) fn loser(&self, index: usize) -> Task {
        let (dropped, child) = (self.on_drop("dropped the loser"), self.child(index));
        Box::pin(async move {
            let _dropped = dropped;
            child.await;
            pending().await
        })
    }

    pub(super) async fn race(self, kind: Select, winner_is_first: bool) -> u64 {
        let (winner, loser) = (self.child(0), self.loser(1));
        let (first, second) = if winner_is_first { (winner, loser) } else { (loser, winner) };
        match race::<R>(kind, first, second).await {
            Either::Left(value) => mix(0, value),
            Either::Right(value) => mix(1, value),
        }
    }
}
