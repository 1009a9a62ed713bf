//! Channels with one receiver.

use super::super::Exclusive;
use super::release;
use crate::fault::equal;
use crate::subject::Subject;
use crate::trial::Plan;
use futures_util::FutureExt;
use std::future::poll_fn;
use unspool::sync::mpsc::{channel, unbounded_channel};

/// A call on a receiver, which must give the 7 that the trigger sends.
macro_rules! receiving {
    ($name:literal, $ends:expr, $send:ident, |$receiver:ident, $buffer:ident| $call:expr) => {
        Subject::new($name, async || {
            let (sender, receiver) = $ends;
            Plan::cancel_safe(Exclusive::new(receiver), async |it| {
                let (mut $receiver, mut $buffer) = (it.lock().await, Vec::<u32>::new());
                $call;
                equal($buffer, vec![7])
            })
            .trigger(async move |_| Ok(sender.$send(7)?))
            .afterwards(async |it| equal(it.lock().await.recv().await, None))
        })
    };
}

pub fn all() -> Vec<Subject> {
    vec![
        receiving!("Receiver::recv, of an mpsc", channel(1), try_send, |it, buffer| {
            buffer.extend(it.recv().await)
        }),
        receiving!("Receiver::recv, of an mpsc, polled", channel(1), try_send, |it, buffer| {
            buffer.extend(poll_fn(|cx| it.poll_recv(cx)).await)
        }),
        receiving!(
            "Receiver::recv_many, of an mpsc, polled",
            channel(1),
            try_send,
            |it, buffer| { poll_fn(|cx| it.poll_recv_many(cx, &mut buffer, 2)).await }
        ),
        receiving!("UnboundedReceiver::recv", unbounded_channel(), send, |it, buffer| {
            buffer.extend(it.recv().await)
        }),
        receiving!("UnboundedReceiver::recv_many", unbounded_channel(), send, |it, buffer| {
            it.recv_many(&mut buffer, 2).await
        }),
        Subject::new("UnboundedSender::closed", async || {
            let (sender, receiver) = unbounded_channel::<u32>();
            Plan::cancel_safe(sender, async |it| it.closed().map(Ok).await)
                .trigger(|_| release(receiver))
        }),
    ]
}
