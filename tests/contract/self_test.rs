//! Each check fails a future that breaks its rule, and passes one that differs only in that.

use crate::case::Check;
use crate::fault::Outcome;
use crate::subject::Subject;
use crate::trial::Plan;
use crate::{checks, runner};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    /// It is pending once although it could finish.
    Hesitates,
    KeepsItsFirstWaker,
    KeepsEveryWaker,
    /// Dropping it while it waits takes the message along.
    LosesTheMessage,
    /// It takes any second poll for a wake-up.
    FinishesEarly,
    Panics,
}

#[derive(Default)]
struct Mailbox {
    has_message: bool,
    wakers: Vec<Waker>,
}

struct Receive {
    mailbox: Arc<Mutex<Mailbox>>,
    flaw: Flaw,
    was_polled: bool,
}

impl Future for Receive {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        let is_first_poll = !std::mem::replace(&mut self.was_polled, true);
        let mut mailbox = self.mailbox.lock().unwrap();
        match self.flaw {
            Flaw::Hesitates if is_first_poll => cx.waker().wake_by_ref(),
            _ if std::mem::take(&mut mailbox.has_message) => return Poll::Ready(Ok(())),
            Flaw::FinishesEarly if !is_first_poll => return Poll::Ready(Ok(())),
            Flaw::Panics => panic!("on purpose"),
            Flaw::KeepsItsFirstWaker if !is_first_poll => {}
            Flaw::KeepsEveryWaker => mailbox.wakers.push(cx.waker().clone()),
            _ => mailbox.wakers = vec![cx.waker().clone()],
        }
        Poll::Pending
    }
}

impl Drop for Receive {
    fn drop(&mut self) {
        if self.flaw == Flaw::LosesTheMessage && self.was_polled {
            self.mailbox.lock().unwrap().has_message = false;
        }
    }
}

fn subject(flaw: Flaw) -> &'static Subject {
    let set_up = move || async move {
        Plan::cancel_safe(Mutex::default(), move |mailbox| Receive {
            mailbox,
            flaw,
            was_polled: false,
        })
        .trigger(async |mailbox| {
            let delivered = Mailbox { has_message: true, wakers: Vec::new() };
            let before = std::mem::replace(&mut *mailbox.lock().unwrap(), delivered);
            before.wakers.into_iter().for_each(Waker::wake);
            Ok(())
        })
    };
    Box::leak(Box::new(Subject::new("Receive", set_up)))
}

#[track_caller]
fn assert_caught(check: Check, flaw: Flaw, complaint: &str) {
    // Only a hang that the simulator cannot see has to be waited out.
    let patience = Duration::from_secs(if complaint == HANGS { 2 } else { 60 });
    let failures = runner::failures(check, &[subject(flaw)], patience);
    assert!(failures.iter().any(|it| it.contains(complaint)), "no {complaint:?} in {failures:?}");
}

const DEADLOCK: &str = "Deadlock";
const HANGS: &str = "it hangs";

macro_rules! passes {
    ($($check:ident),*) => {
        #[test]
        fn a_sound_future_passes_every_check() {
            $(runner::require(stringify!($check), checks::$check, std::slice::from_ref(subject(Flaw::None)));)*
        }
    };
}
checks::for_each_check!(passes);

#[test]
fn a_future_that_hesitates_is_caught() {
    assert_caught(checks::finishes_when_ready, Flaw::Hesitates, "it could finish, but was pending");
    assert_caught(checks::is_not_starved, Flaw::Hesitates, "loses every round");
}

#[test]
fn a_stale_waker_is_caught() {
    assert_caught(checks::wakes_the_latest_waker, Flaw::KeepsItsFirstWaker, DEADLOCK);
    assert_caught(checks::moves_to_another_thread, Flaw::KeepsItsFirstWaker, DEADLOCK);
    assert_caught(checks::fits_in_foreign_combinators, Flaw::KeepsItsFirstWaker, DEADLOCK);
    assert_caught(checks::survives_being_lent, Flaw::KeepsItsFirstWaker, DEADLOCK);
}

#[test]
fn a_waker_of_another_runtime_is_caught() {
    assert_caught(checks::moves_to_another_runtime, Flaw::KeepsItsFirstWaker, HANGS);
    assert_caught(checks::outlives_its_runtime, Flaw::KeepsItsFirstWaker, HANGS);
}

#[test]
fn a_pile_of_wakers_is_caught() {
    assert_caught(checks::takes_many_polls_in_one_step, Flaw::KeepsEveryWaker, "memory grows");
}

#[test]
fn a_loss_at_a_drop_is_caught() {
    assert_caught(checks::survives_a_drop, Flaw::LosesTheMessage, DEADLOCK);
}

#[test]
fn an_early_end_is_caught() {
    assert_caught(checks::wakes_the_latest_waker, Flaw::FinishesEarly, "before its trigger");
}

#[test]
fn a_panic_is_caught() {
    assert_caught(checks::wakes_the_latest_waker, Flaw::Panics, "on purpose");
}
