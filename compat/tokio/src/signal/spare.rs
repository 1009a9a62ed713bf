//! Listeners that a task has just dropped.
//!
//! tokio tells its listeners of a signal at its next poll for events, so one that is dropped and
//! made again misses nothing in between. A loop of `select!`s with `ctrl_c()` counts on that. Here
//! the task keeps the listener, one for each signal, and takes it up again.

use super::unix::SignalKind;
use crate::runtime::context::is_in_task;
use std::collections::HashMap;
use std::time::{Duration, Instant};
use unspool::signal::Signals;
use unspool::{this_thread, time, trace::Tag};

/// What an older one has heard is not for a new listener.
const MAX_AGE: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Spares(HashMap<SignalKind, (Signals, Instant)>);

impl Tag for Spares {}

pub(super) fn keep(kind: SignalKind, listener: Signals) {
    this_thread::with_tag(|spares: &mut Spares| spares.0.insert(kind, (listener, time::now())));
}

pub(super) fn take(kind: SignalKind) -> Option<Signals> {
    let found = this_thread::with_tag(|spares: &mut Spares| spares.0.remove(&kind));
    // Here and not in `keep`, which may run when its thread has ended and can get no tag.
    if found.is_none() && is_in_task() {
        this_thread::set_tag(Spares::default());
    }
    let (listener, dropped) = found??;
    (time::now().saturating_duration_since(dropped) <= MAX_AGE).then_some(listener)
}
