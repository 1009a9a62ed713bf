//! Whether the caller of `block_on` spins before it sleeps.
//!
//! It often waits for a thread that it has just given to a worker. If that thread is short, waking
//! the caller takes as long as all the rest. So the caller spins for a moment, for as long as that
//! has been paying off.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// Enough for a worker to wake up and run a short step.
const SPIN: Duration = Duration::from_micros(50);
/// A caller whose waits are all long spins before one in this many.
const MAX_SKIPS: u16 = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
struct History {
    skips_left: u16,
    /// How many to skip after the next spin that is in vain.
    penalty: u16,
}

// A guest's loop lasts for one call, and the calls of one OS thread tend to be alike.
std::thread_local!(static HISTORY: Cell<History> = const { Cell::new(History::NEW) });

impl History {
    const NEW: Self = Self { skips_left: 0, penalty: 1 };

    fn after_miss(self) -> Self {
        Self { skips_left: self.penalty, penalty: MAX_SKIPS.min(self.penalty * 4) }
    }
}

/// Returns whether `has_come` became true during a short spin, which may be left out.
pub(super) fn linger(has_come: impl Fn() -> bool) -> bool {
    let history = HISTORY.get();
    if let Some(skips_left) = history.skips_left.checked_sub(1) {
        HISTORY.set(History { skips_left, ..history });
        return false;
    }
    let start = Instant::now();
    while !has_come() {
        if start.elapsed() > SPIN {
            HISTORY.set(history.after_miss());
            return false;
        }
        // The worker may have been woken on this very core.
        std::thread::yield_now();
    }
    HISTORY.set(History::NEW);
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spinning_becomes_rare_while_it_is_in_vain_and_returns_when_it_pays() {
        let spins = |answer: bool| {
            let has_spun = Cell::new(false);
            linger(|| {
                has_spun.set(true);
                answer
            });
            has_spun.get()
        };
        assert!((1..=25).contains(&(0..10_000).filter(|_| spins(false)).count()));
        assert!((0..=MAX_SKIPS).any(|_| spins(true)));
        assert!((0..100).all(|_| spins(true)));
    }
}
