//! The rules. Each check takes one subject on one host through a few variants of one rule.

mod combinators;
mod drops;
mod lending;
mod many_polls;
mod moves;
mod ready;
mod starvation;
mod wakers;

pub use combinators::fits_in_foreign_combinators;
pub use drops::survives_a_drop;
pub use lending::survives_being_lent;
pub use many_polls::takes_many_polls_in_one_step;
pub use moves::{moves_to_another_runtime, moves_to_another_thread, outlives_its_runtime};
pub use ready::finishes_when_ready;
pub use starvation::is_not_starved;
pub use wakers::wakes_the_latest_waker;

use std::time::Duration;

/// Calls a macro with the names of all checks.
macro_rules! for_each_check {
    ($tests:ident) => {
        $tests!(
            finishes_when_ready,
            wakes_the_latest_waker,
            moves_to_another_thread,
            moves_to_another_runtime,
            outlives_its_runtime,
            survives_a_drop,
            takes_many_polls_in_one_step,
            fits_in_foreign_combinators,
            is_not_starved,
            survives_being_lent
        );
    };
}
pub(crate) use for_each_check;

const MS: Duration = Duration::from_millis(1);
