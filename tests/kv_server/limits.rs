//! No client can make the server grow without limit.

use crate::example::redis::limits;
use crate::harness::*;
use std::sync::Arc;
use std::time::Duration;

#[test]
fn a_slow_subscriber_is_told_how_many_messages_it_missed() {
    let database = Arc::default();
    let [mut publisher, mut quick, mut slow] = [(); 3].map(|()| Client::new(&database));
    quick.ask(&["subscribe", "c"]);
    slow.ask(&["subscribe", "c"]);
    let message = |number: usize| format!("{number} {}", "x".repeat(100_000));
    let heard = |number| encode(&["message", "c", &message(number)]);
    for number in 0..200 {
        assert_eq!(publisher.ask(&["publish", "c", &message(number)]), ":2\r\n");
        assert!(quick.messages() == heard(number));
    }
    let all = slow.messages();
    let (notice, kept) = all.split_once(" messages\r\n").unwrap();
    let missed = notice.strip_prefix("-LAGGED this subscriber missed ").unwrap().parse().unwrap();
    assert!(kept.len() <= limits::BACKLOG && kept == String::from_iter((missed..200).map(heard)));

    let too_long = "x".repeat(limits::BACKLOG);
    assert_eq!(publisher.ask(&["publish", "c", &too_long]), "-ERR the message is too long\r\n");
}

#[test]
fn subscriptions_are_limited() {
    let mut client = Client::alone();
    let [first, second] = ["a", "b"].map(|letter| letter.repeat(limits::SUBSCRIPTIONS / 2));
    let replies = client.ask(&["subscribe", &first, &second]);
    assert!(replies.ends_with(":1\r\n-ERR this client has too many subscriptions\r\n"));
    client.ask(&["unsubscribe"]);
    assert!(client.ask(&["subscribe", &second]).ends_with(":1\r\n"));
}

#[test]
fn replies_are_made_only_as_they_are_taken() {
    let mut client = Client::alone();
    client.ask(&["set", "small", &"x".repeat(1000)]);
    client.ask(&["set", "large", &"x".repeat(MIB)]);
    client.session.feed(("get small\n".repeat(1000) + &"get large\n".repeat(10)).as_bytes());
    let batches = Vec::from_iter(std::iter::from_fn(|| client.session.next_replies(client.now)));
    assert!(batches.iter().all(|batch| batch.head().len() < 2 * limits::REPLIES));
    let tails = Vec::from_iter(batches.iter().map(|it| it.tail()).filter(|it| !it.is_empty()));
    assert!(tails.len() == 10 && tails.iter().all(|&tail| std::ptr::eq(tail, tails[0])));
}

#[test]
fn a_full_store_refuses_until_keys_expire() {
    let database = Arc::default();
    let (mut client, value) = (Client::new(&database), "x".repeat(8 * MIB));
    let set =
        |client: &mut Client, key: usize| client.ask(&["set", &key.to_string(), &value, "ex", "1"]);
    let stored = (0..).take_while(|&key| set(&mut client, key) == "+OK\r\n").count();
    assert_eq!(stored, limits::STORE / value.len() - 1);
    assert_eq!(set(&mut client, stored), "-OOM the store is full\r\n");
    assert_eq!(set(&mut client, 0), "+OK\r\n");
    while database.free_some_expired(client.now + Duration::from_secs(1)) {}
    assert_eq!(set(&mut client, stored), "+OK\r\n");
}

#[test]
fn unfinished_commands_share_one_limit() {
    let database = Arc::default();
    let start = format!("*1\r\n${}\r\n{}", 60 * MIB, "x".repeat(55 * MIB));
    let mut clients = Vec::from_iter((0..5).map(|_| Client::new(&database)));
    let replies = Vec::from_iter(clients.iter_mut().map(|client| client.send(&start)));
    let refusal = "-ERR Protocol error: too many large commands are arriving\r\n";
    assert_eq!(replies, ["", "", "", "", refusal]);
    assert_eq!(Client::new(&database).send("ping\r\npi"), "+PONG\r\n");
    clients.truncate(3);
    assert_eq!(Client::new(&database).send(&start), "");
}
