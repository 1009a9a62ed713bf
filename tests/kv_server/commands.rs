//! What each command answers, and how bytes are cut into commands.

use crate::harness::*;
use std::sync::Arc;
use std::time::Duration;

#[test]
fn values_are_set_got_and_deleted_in_any_letter_case() {
    let mut client = Client::alone();
    assert_eq!(client.ask(&["get", "k"]), "$-1\r\n");
    for value in ["", "two\r\nlines\0", &"long".repeat(100_000)] {
        assert_eq!(client.ask(&["SET", "k", value]), "+OK\r\n");
        assert_eq!(client.ask(&["gEt", "k"]), bulk(value));
    }
    assert_eq!(client.ask(&["GET", "K"]), "$-1\r\n");
    assert_eq!(client.ask(&["Del", "k", "k", "other"]), ":1\r\n");
    assert_eq!(client.ask(&["dbsize"]), ":0\r\n");
}

#[test]
fn a_key_expires_on_time_unless_it_is_set_again() {
    let database = Arc::default();
    let mut client = Client::new(&database);
    client.send("set a 1 EX 2\r\nset b 2 px 1500\r\nset c 3 px 1\r\nset c 4\r\nset d 5 px 1\r\n");
    client.now += Duration::from_millis(1499);
    assert_eq!(client.send("get b\r\ndel d\r\n"), "$1\r\n2\r\n:0\r\n");
    client.now += Duration::from_millis(1);
    assert_eq!(client.send("get a\r\nget b\r\n"), "$1\r\n1\r\n$-1\r\n");
    client.now += Duration::from_millis(500);
    assert!(!database.free_some_expired(client.now));
    assert_eq!(client.send("dbsize\r\nget c\r\n"), ":1\r\n$1\r\n4\r\n");
}

#[test]
fn a_refused_command_changes_nothing_and_the_client_goes_on() {
    let mut client = Client::alone();
    for (command, error) in [
        ("get", "wrong number of arguments for 'get' command"),
        ("SET k", "wrong number of arguments for 'set' command"),
        ("set k v ex", "syntax error"),
        ("set k v ex 1 px 1", "syntax error"),
        ("set k v soon 1", "syntax error"),
        ("set k v ex 1.5", "value is not an integer or out of range"),
        ("set k v ex 0", "invalid expire time in 'set' command"),
        ("set k v px -1", "invalid expire time in 'set' command"),
        ("set k v ex 9223372036854775807", "invalid expire time in 'set' command"),
        ("incrementally", "unknown command 'incrementally'"),
        (r#""a\r\n+OK""#, r"unknown command 'a\r\n+OK'"),
    ] {
        assert_eq!(client.send(format!("{command}\r\n")), format!("-ERR {error}\r\n"));
    }
    assert_eq!(client.send("dbsize\r\nset k v px 9223372036854775807\r\n"), ":0\r\n+OK\r\n");
    assert_eq!(client.send("quit\r\nping\r\n"), "+OK\r\n");
    assert!(!client.session.is_open());
}

#[test]
fn inline_commands_have_quotes_and_escapes() {
    let mut client = Client::alone();
    for (typed, word) in [
        ("  plain\t", "plain"),
        (r#""two words\n\x41\"""#, "two words\nA\""),
        (r"'it\'s \n'", r"it's \n"),
        (r#"half"way there""#, "halfway there"),
        ("''", ""),
    ] {
        assert_eq!(client.send(format!("echo {typed}\n")), bulk(word));
    }
    assert_eq!(client.send("\r\n\n*0\r\nPING\r\n"), "+PONG\r\n");
}

#[test]
fn a_pipeline_gets_the_same_replies_however_it_is_cut() {
    let pipeline = encode(&["SET", "k", "*1\r\n$4\r\n"]) + "PING x\r\n" + &encode(&["GET", "k"]);
    let expected = format!("+OK\r\n$1\r\nx\r\n{}", bulk("*1\r\n$4\r\n"));
    for size in 1..=pipeline.len() {
        let mut client = Client::alone();
        let replies = pipeline.as_bytes().chunks(size).map(|piece| client.send(piece));
        assert_eq!(String::from_iter(replies), expected);
        assert!(!client.session.is_mid_command());
    }
}

#[test]
fn a_malformed_frame_closes_the_client_after_its_earlier_replies() {
    for (frame, error) in [
        ("*x", "invalid multibulk length"),
        ("*\r\n", "invalid multibulk length"),
        ("*1\n", "invalid multibulk length"),
        ("*00000000000000000000000000", "invalid multibulk length"),
        ("*1\r\n$-1\r\n", "invalid bulk length"),
        ("*1\r\n\r", r"expected '$', got '\r'"),
        ("*1\r\n$1\r\nabc", "a bulk string does not end where its length says"),
        ("echo \"open\r\n", "unbalanced quotes in request"),
        ("echo 'a'b\r\n", "unbalanced quotes in request"),
        ("POST / HTTP/1.1\r\n\r\nset k v\r\n", "this is not an HTTP server"),
        ("*99999999\r\n", "the command has more than 1048576 words"),
        ("*1\r\n$99999999999999999999\r\n", "the command is longer than 67108864 bytes"),
        (&"x".repeat(65_537), "the command is longer than 65536 bytes"),
    ] {
        let mut client = Client::alone();
        let expected = format!("+PONG\r\n-ERR Protocol error: {error}\r\n");
        assert_eq!(client.send(format!("ping\r\n{frame}")), expected);
        assert!(!client.session.is_open());
    }
}

#[test]
fn damaged_input_gets_the_same_replies_whole_as_byte_by_byte() {
    let sound =
        encode(&["set", "k", "v", "px", "10"]) + "echo \"a\\x41\" \r\n" + &encode(&["get", "k"]);
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let mut bytes = sound.clone().into_bytes();
        for _ in 0..random.usize(1..4) {
            bytes[random.usize(..sound.len())] = *random.choice(b"*$\r\n019-\"'\\ x\xff").unwrap();
        }
        let mut slow = Client::alone();
        let replies = String::from_iter(bytes.iter().map(|&byte| slow.send([byte])));
        assert_eq!(replies, Client::alone().send(&bytes), "{}", bytes.escape_ascii());
    }
}

#[test]
fn a_subscriber_hears_its_channels_in_order_until_it_leaves() {
    let database = Arc::default();
    let (mut publisher, mut subscriber) = (Client::new(&database), Client::new(&database));
    let joined = [("a", 1), ("b", 2), ("a", 2)].map(|(it, n)| confirmation("subscribe", it, n));
    assert_eq!(subscriber.ask(&["subscribe", "a", "b", "a"]), joined.concat());
    assert_eq!(publisher.send("publish b 1\npublish c 2\npublish a 3\n"), ":1\r\n:0\r\n:1\r\n");
    let heard = encode(&["message", "b", "1"]) + &encode(&["message", "a", "3"]);
    assert_eq!(subscriber.ask(&["ping"]), heard + &encode(&["pong", ""]));
    assert!(subscriber.ask(&["get", "k"]).starts_with("-ERR only SUBSCRIBE"));

    assert_eq!(subscriber.ask(&["unsubscribe", "b"]), confirmation("unsubscribe", "b", 1));
    assert_eq!(publisher.send("publish b 4\npublish a 5\n"), ":0\r\n:1\r\n");
    let last = encode(&["message", "a", "5"]) + &confirmation("unsubscribe", "a", 0);
    assert_eq!(subscriber.ask(&["unsubscribe"]), last);
    assert_eq!(subscriber.ask(&["unsubscribe"]), "*3\r\n$11\r\nunsubscribe\r\n$-1\r\n:0\r\n");
    assert_eq!(subscriber.ask(&["ping"]), "+PONG\r\n");

    subscriber.ask(&["subscribe", "a"]);
    drop(subscriber);
    assert_eq!(publisher.ask(&["publish", "a", "6"]), ":0\r\n");
}
