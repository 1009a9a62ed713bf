//! Which call `capnp-rpc` is passing from one connection to another.
//!
//! It reads the incoming call's parameters, sends the copy and drops the original, all in one poll.

use crate::call::Call;
use std::cell::RefCell;
use std::rc::Rc;

thread_local! {
    /// Never set across a wait, so the threads of a worker can share it.
    static CALL: RefCell<Option<Rc<Call>>> = const { RefCell::new(None) };
}

pub(crate) fn begin(call: &Rc<Call>) {
    CALL.set(Some(Rc::clone(call)));
}

pub(crate) fn current() -> Option<Rc<Call>> {
    CALL.with_borrow(Clone::clone)
}

/// Destructors call this, perhaps while the OS thread ends.
pub(crate) fn end() {
    let _ = CALL.try_with(RefCell::take);
}
