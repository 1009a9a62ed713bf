//! Noticing a link that has been cut without a word, as by a partition.

use crate::link::Link;
use std::rc::Rc;
use std::time::Duration;
use unspool::time::sleep;

/// The limit is counted in ticks, so that a process that was suspended does not blame its peer, and
/// no message has to read the clock.
const TICKS: u32 = 4;

/// Pings a quiet peer, and ends the connection once the peer has been silent for `limit`.
pub(crate) async fn watch(link: Rc<Link>, limit: Duration) {
    let mut silent_ticks = 0;
    while silent_ticks < TICKS {
        sleep(limit / TICKS).await;
        // While a call is postponed nothing is read.
        let is_alive = link.was_heard.take() || link.is_postponing();
        silent_ticks = if is_alive { 0 } else { silent_ticks + 1 };
        if silent_ticks == 1 {
            link.ping();
        }
    }
    link.is_dead.set(true);
    link.cut(format!("the link to {} was cut: it was silent for {limit:?}", link.peer));
}
