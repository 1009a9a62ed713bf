//! System calls of one's own: one program, answered by a layer, by a worker, and by nobody.

use std::collections::HashMap;
use std::error::Error;
use std::sync::mpsc;
use unspool::Runtime;
use unspool::trace::{Layer, Responder, Syscall, ThreadId, Trace, Unanswered, Verdict};

/// Asks for the price of a thing, in cents.
struct Price(&'static str);

impl Syscall for Price {
    type Reply = Option<u32>;
}

async fn shop() -> Result<String, Unanswered> {
    let (tea, cake) = unspool::join!(unspool::call(Price("tea")), unspool::call(Price("cake")));
    Ok(format!("tea is {:?}, and cake is {:?}", tea?, cake?))
}

/// Answers on the spot, as a test might.
struct Free;

impl Layer for Free {
    fn on_node(&mut self, _: ThreadId, node: &mut Trace) -> Verdict {
        if let Trace::Call(call, _) = node
            && let Some((Price(_), responder)) = call.take()
        {
            responder.reply(Some(0));
        }
        Verdict::Pass
    }
}

/// An OS thread that owns the price list, and may block.
fn start_worker() -> mpsc::SyncSender<(Price, Responder<Option<u32>>)> {
    let (sender, requests) = mpsc::sync_channel::<(Price, Responder<_>)>(1024);
    std::thread::spawn(move || {
        let prices = HashMap::from([("tea", 250)]);
        for (Price(thing), responder) in requests {
            responder.reply(prices.get(thing).copied());
        }
    });
    sender
}

fn main() -> Result<(), Box<dyn Error>> {
    let by_layer = Runtime::builder().layer(|| Free).build()?;
    println!("a layer says: {}", by_layer.run(shop())?);

    // A call that finds the queue full is dropped, which its caller sees as an error.
    let worker = start_worker();
    let hand_over = move |price, responder| drop(worker.try_send((price, responder)));
    let by_worker = Runtime::builder().answer(hand_over).build()?;
    println!("a worker says: {}", by_worker.run(shop())?);

    println!("without either: {}", unspool::run(shop()).expect_err("nobody answers"));
    Ok(())
}
