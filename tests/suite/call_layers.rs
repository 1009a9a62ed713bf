//! The built-in layers that look at calls.

use crate::support::{MS, connected, folder, must_end, numbered, read_to_end, this_test_again};
use std::io::ErrorKind;
use std::time::Duration;
use unspool::schedulers::layers::{Accounting, CallLog, Faults, Inspector, Name, Recorder};
use unspool::schedulers::policies::Group;
use unspool::schedulers::sim::Simulation;
use unspool::time::now;
use unspool::trace::Layer;
use unspool::{Runtime, fork, this_thread};

fn under<T: Send + 'static>(
    layer: impl Layer + Clone + Send + Sync,
    main: impl Future<Output = T> + Send + 'static,
) -> T {
    must_end(|| {
        Runtime::builder().workers(1).layer(move || layer.clone()).build().unwrap().run(main)
    })
}

/// Sends `len` bytes from a child with the name "a\nb", and checks what arrives.
async fn transfer(len: usize, group: Option<Group>) {
    let (near, far) = connected().await;
    let send = async move {
        group.map(this_thread::set_tag);
        near.write_all(&numbered(len)).await.unwrap();
    };
    fork(send).tagged(Name::new("a\nb")).await;
    assert!(read_to_end(&far).await == numbered(len));
}

#[test]
fn the_variable_turns_the_log_on_and_a_wrong_value_lists_the_right_ones() {
    if std::env::var_os("UNSPOOL_TRACE").is_some() {
        return unspool::run(transfer(5, None));
    }
    let log_with = |value| {
        let output = this_test_again().env("UNSPOOL_TRACE", value).output().unwrap();
        String::from_utf8(output.stderr).unwrap()
    };
    let all = log_with("1");
    for call in [" bind to 127.", " connect to 127.", " accept from 127.", " read 5 of "] {
        assert!(all.contains(call), "{all}");
    }
    for filter in ["write", "thread=a\nb", "Write, sync,thread=a\nb"] {
        let log = log_with(filter);
        assert!(
            log.lines().count() == 1 && log.contains(r#" "a\nb" write 5 of 5 to 127."#),
            "{log}"
        );
    }
    assert_eq!(log_with("0"), "");
    let refusal = log_with("yes");
    assert!(
        refusal.contains("UNSPOOL_TRACE: \"yes\"") && refusal.contains("read, write"),
        "{refusal}"
    );
    assert!("thread=".parse::<CallLog>().is_err());
}

#[test]
fn short_and_delayed_calls_lose_no_byte_and_a_seed_fixes_them() {
    under(Faults::new(1).short_io(0.9).delays(0.3, MS), transfer(300_000, None));
    let lengths = |seed| {
        under(Faults::new(seed).short_io(1.0), async {
            let (_reader, writer) = unspool::io::pipe().unwrap();
            [writer.write(&[0; 999]).await.unwrap(), writer.write(&[0; 999]).await.unwrap()]
        })
    };
    assert!(lengths(1) == lengths(1) && lengths(1) != lengths(2));
}

#[test]
#[cfg(target_os = "linux")]
fn a_reset_lasts_and_reaches_the_peer() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let _still_open = under(Faults::new(0).resets(1.0), async move {
        let stream = unspool::net::TcpStream::connect(address).await.unwrap();
        assert_eq!(stream.write(b"x").await.unwrap_err().kind(), ErrorKind::ConnectionReset);
        assert!(stream.write(b"x").await.is_err());
        stream
    });
    let read = std::io::Read::read(&mut listener.accept().unwrap().0, &mut [0]);
    assert_eq!(read.unwrap_err().kind(), ErrorKind::ConnectionReset);
}

#[test]
fn a_full_disk_takes_what_fits_and_then_says_so() {
    let folder = folder();
    let path = folder.path().join("file");
    let error =
        under(Faults::new(0).disk_full_after(70), unspool::fs::write(path.clone(), [1; 100]));
    assert_eq!(error.unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(std::fs::read(path).unwrap(), [1; 70]);
}

#[test]
fn a_group_is_counted_and_held_to_its_limit_and_others_are_not() {
    let (accounting, slow, free) =
        (Accounting::new(), Group::new("slow", 1), Group::new("free", 1));
    accounting.limit(&slow, Some(10_000));
    let (layer, groups) = (accounting.clone(), [slow.clone(), free.clone()]);
    let took = Simulation::new(0).layer(move || layer.clone()).run(async move {
        let (start, mut senders) = (now(), Vec::new());
        for _ in 0..10 {
            senders.push(fork(transfer(5_000, Some(groups[0].clone()))).await);
        }
        transfer(50_000, Some(groups[1].clone())).await;
        let free = now() - start;
        for sender in senders {
            sender.join().await.unwrap();
        }
        [free, now() - start]
    });
    assert!(took[0] < 100 * MS, "{took:?}");
    assert!(took[1].abs_diff(Duration::from_secs(5)) < 150 * MS, "{took:?}");
    for usage in [accounting.usage(&slow), accounting.usage(&free)] {
        assert_eq!((usage.bytes_sent, usage.bytes_received, usage.bytes_written), (50_000, 0, 0));
    }
    assert_eq!(accounting.usage(&slow).calls, 100);
}

#[test]
fn pictures_timelines_and_dumps_name_the_call() {
    let (recorder, inspector) = (Recorder::new(100_000), Inspector::new());
    let (theirs, dumper) = ((recorder.clone(), inspector.clone()), inspector.clone());
    let runtime = Runtime::builder().workers(1).layer(move || (theirs.0.layer(), theirs.1.layer()));
    let (peer, dump) = runtime.build().unwrap().run(async move {
        let (near, far) = connected().await;
        let peer = far.peer_addr().unwrap();
        let reader = fork(async move { far.receive().await.map(drop) }).await;
        crate::support::yield_until(|| dumper.dump().to_string().contains("input")).await;
        let dump = dumper.dump().to_string();
        near.write_all(&[0; 137]).await.unwrap();
        reader.join().await.unwrap().unwrap();
        (peer, dump)
    });
    assert!(dump.contains(&format!("read from {peer}")), "{dump}");
    let (mut picture, mut timeline) = (Vec::new(), Vec::new());
    recorder.recording().write_svg(&mut picture).unwrap();
    recorder.recording().write_timeline(&mut timeline).unwrap();
    for text in [picture, timeline].map(|bytes| String::from_utf8(bytes).unwrap()) {
        assert!(text.contains(&format!("read 137 from {peer}")), "{text}");
    }
}

#[test]
fn writes_that_time_out_cost_nothing_and_lifting_a_limit_frees_those_that_wait() {
    let (accounting, group) = (Accounting::new(), Group::new("all", 1));
    accounting.limit(&group, Some(1_000));
    let layer = accounting.clone();
    Simulation::new(0).layer(move || layer.clone()).run(async move {
        let (near, _far) = connected().await;
        this_thread::set_tag(group.clone());
        for _ in 0..200 {
            let _ = unspool::time::timeout(MS, near.write_all(&[0; 5_000])).await;
        }
        let start = now();
        near.write_all(b"x").await.unwrap();
        assert!(now() - start < 200 * MS);

        let mut senders = Vec::new();
        for _ in 0..50 {
            senders.push(fork(transfer(5_000, None)).await);
        }
        unspool::time::sleep(1000 * MS).await;
        accounting.limit(&group, None);
        for sender in senders {
            sender.join().await.unwrap();
        }
        assert!(now() - start < 1600 * MS);
    });
}
