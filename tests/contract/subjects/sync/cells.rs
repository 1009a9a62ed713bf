//! Cells that are written once.

use super::super::{Gate, gated};
use crate::fault::equal;
use crate::subject::Subject;
use crate::trial::Plan;
use futures_util::FutureExt;
use std::sync::Arc;
use unspool::sync::{OnceCell, SetOnce};

pub fn all() -> Vec<Subject> {
    vec![
        gated("OnceCell::get_or_init", async |gate| {
            OnceCell::new().get_or_init(|| gate.pass()).await.clone()
        }),
        gated("OnceCell::get_or_try_init", async |gate| {
            OnceCell::new().get_or_try_init(|| gate.pass()).await.copied()
        }),
        Subject::new("OnceCell::get_or_init, behind another initializer", async || {
            let (cell, gate) = (Arc::new(OnceCell::new()), Arc::new(Gate::new()));
            let (theirs, passing) = (Arc::clone(&cell), Arc::clone(&gate).pass().map(|_| 7));
            let mut first = async move { *theirs.get_or_init(|| passing).await }.boxed();
            assert_eq!((&mut first).now_or_never(), None);
            Plan::cancel_safe(cell, async |cell| equal(*cell.get_or_init(async || 0).await, 7))
                .trigger(async |_| {
                    gate.open().await?;
                    equal(first.await, 7)
                })
        }),
        Subject::new("SetOnce::wait", async || {
            Plan::cancel_safe(SetOnce::new(), async |cell| equal(*cell.wait().await, 7))
                .trigger(async |cell| Ok(cell.set(7)?))
        }),
    ]
}
