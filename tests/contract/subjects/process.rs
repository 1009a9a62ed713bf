//! Signals, child processes, and standard input and output.

use super::gated;
use crate::subject::Subject;
use futures_util::future::join;
use signal_hook::low_level::raise;
use unspool::signal::{Signal, ctrl_c};

pub fn all() -> Vec<Subject> {
    vec![
        // It hears only what comes after its first poll, so the call itself raises the signal.
        gated("signal::ctrl_c", async |gate| {
            let interrupt = async {
                gate.pass().await?;
                Ok(raise(Signal::INTERRUPT.as_raw())?)
            };
            let (heard, raised) = join(ctrl_c(), interrupt).await;
            heard?;
            raised
        })
        .not_prompt()
        .kernel_only(),
    ]
}
