//! System calls that users define.

use crate::support::*;
use std::sync::mpsc;
use unspool::cps::sys_call;
use unspool::trace::{Responder, Syscall};
use unspool::{Runtime, Thread, Trace, call};

struct Double(u32);

impl Syscall for Double {
    type Reply = u32;
}

struct Greet;

impl Syscall for Greet {
    type Reply = &'static str;
}

#[test]
fn each_call_goes_to_the_layer_that_knows_its_type() {
    let (sender, requests) = mpsc::channel::<(Double, Responder<u32>)>();
    std::thread::spawn(|| requests.into_iter().for_each(|(Double(n), to)| to.reply(n * 2)));
    let builder = Runtime::builder().answer(|Greet, responder| responder.reply("hello"));
    let runtime =
        builder.answer(move |request, to| sender.send((request, to)).unwrap()).build().unwrap();
    let replies = must_end(|| {
        runtime.run(async { unspool::join!(call(Double(1)), call(Greet), sys_call(Double(2))) })
    });
    assert_eq!(replies, (Ok(2), Ok("hello"), Ok(4)));
}

#[test]
fn a_call_that_nobody_answers_is_an_error_that_names_it() {
    let forgetful =
        Runtime::builder().answer(|Double(_), responder| drop(responder)).build().unwrap();
    for runtime in [one_worker(), forgetful] {
        let error = must_end(|| runtime.run(call(Double(1)))).unwrap_err();
        assert!(error.to_string().contains("calls::Double"), "{error}");
    }
}

#[test]
fn a_call_is_a_node_and_its_responder_sees_the_caller_go() {
    let Trace::Call(mut request, rest) = Thread::new(call(Double(7))).force() else { panic!() };
    assert!(request.take::<Greet>().is_none());
    assert_eq!(request.request().map(|Double(number)| *number), Some(7));
    let (_, responder) = request.take::<Double>().unwrap();
    assert!(request.take::<Double>().is_none() && !responder.is_abandoned());
    drop(rest);
    assert!(responder.is_abandoned());
}
