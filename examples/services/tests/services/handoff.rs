//! A gives B an object of C's, and goes.

use crate::handoff_capnp::{claims, transferable};
use crate::lab::Lab;
use crate::lab_capnp::lab::Client;
use crate::support::{Pair, assert_fails, echo, fixture, quiet, run, simulate, whoami};
use capnp::capability::FromClientHook;
use std::rc::Rc;
use std::time::Duration;
use unspool::net::UnixListener;
use unspool::time::sleep;
use unspool_services::{HandOff, Options, connect_unix, direct, spawn};

#[test]
fn the_receiver_goes_on_calling_after_the_introducer_is_killed() {
    run(|| async {
        let folder = tempfile::tempdir().unwrap();
        let [b_path, c_path] =
            ["b", "c"].map(|name| folder.path().join(name).display().to_string());
        let (b, _b) = spawn::<Client>(fixture(&["listen", &b_path]), &quiet()).unwrap();
        let (c, c_process) = spawn::<Client>(fixture(&["listen", &c_path]), &quiet()).unwrap();
        // Each listens before it answers.
        echo(&b, b"").await.and(echo(&c, b"").await).unwrap();
        for takes_shortcut in [false, true] {
            let (a, a_process) =
                spawn::<Client>(fixture(&["introduce", &b_path, &c_path]), &quiet()).unwrap();
            echo(&a, b"").await.unwrap();
            let through_b = || b.kept_request().send().pipeline.get_lab();
            assert_eq!(whoami(&through_b()).await.unwrap().0, c_process.id());
            if takes_shortcut {
                b.shortcut_request().send().promise.await.unwrap();
            }
            a_process.kill().await.unwrap();
            let answered = whoami(&through_b()).await.ok().map(|(process, _)| process);
            assert_eq!(answered, takes_shortcut.then_some(c_process.id()));
        }
    });
}

async fn offer(lab: Rc<Lab>, path: &str) -> Client {
    HandOff::listen(UnixListener::bind(path).await.unwrap(), &Options::new()).unwrap().offer_rc(lab)
}

#[test]
fn earlier_calls_come_first_and_the_object_is_freed() {
    simulate(30, || async {
        let object = Rc::new(Lab::default());
        let owner = Pair::serving(offer(Rc::clone(&object), "/claims").await, Options::new());
        let Pair { lab: forwarded, .. } = Pair::serving(owner.lab, Options::new());
        let note = |lab: &Client, line: &str| {
            let mut request = lab.note_request();
            request.get().set_line(line);
            request.send().promise
        };
        let first = note(&forwarded, "forwarded");
        let straight = direct(&forwarded, &Options::new()).await.unwrap();
        note(&straight, "direct").await.unwrap();
        assert_eq!(object.log.lines(0).await, ["forwarded", "direct"]);
        first.await.unwrap();
        owner.connection.close().await.unwrap();
        echo(&straight, b"").await.unwrap();
        drop(straight);
        sleep(Duration::from_secs(1)).await;
        assert_eq!(Rc::strong_count(&object), 1);
    });
}

#[test]
fn an_object_that_is_not_offered_says_so_and_still_works() {
    simulate(1, || async {
        let Pair { lab, .. } = Pair::new(Options::new());
        assert_fails(direct(&lab, &Options::new()).await, "not offered for hand-off");
        echo(&lab, b"").await.unwrap();
    });
}

#[test]
fn tickets_work_once_expire_and_are_limited() {
    simulate(1, || async {
        let object: transferable::Client = offer(Rc::default(), "/claims").await.cast_to();
        let ticket = async || {
            let response = object.ticket_request().send().promise.await?;
            capnp::Result::Ok(response.get()?.get_secret()?.to_vec())
        };
        let (claims, _) = connect_unix::<claims::Client>("/claims", &Options::new()).await.unwrap();
        let claim = async |secret: &[u8]| {
            let mut request = claims.claim_request();
            request.get().set_secret(secret);
            request.send().promise.await.map(drop)
        };
        let secret = ticket().await.unwrap();
        for wrong in [&[][..], &[9; 16], &secret[..15]] {
            assert_fails(claim(wrong).await, "unknown, used or expired");
        }
        claim(&secret).await.unwrap();
        assert_fails(claim(&secret).await, "unknown, used or expired");

        let secret = ticket().await.unwrap();
        for _ in 1..1024 {
            ticket().await.unwrap();
        }
        assert_fails(ticket().await, "1024 hand-offs are unclaimed");
        sleep(Duration::from_secs(31)).await;
        assert_fails(claim(&secret).await, "unknown, used or expired");
        ticket().await.unwrap();
    });
}

#[test]
#[cfg(target_os = "linux")]
fn the_socket_may_have_an_abstract_name() {
    run(|| async {
        let lab = offer(Rc::default(), &format!("\0unspool-services-{}", std::process::id())).await;
        echo(&direct(&lab, &Options::new()).await.unwrap(), b"").await.unwrap();
    });
}
