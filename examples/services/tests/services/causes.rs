//! A dump or a recording names the remote call behind each thread.

use crate::lab_capnp::lab::Client;
use crate::support::{fixture, keep, quiet, remote_log, run, whoami};
use unspool::fork_local;
use unspool::schedulers::layers::{Causality, Name};
use unspool::this_thread::set_tag;
use unspool_services::spawn;

#[test]
fn a_dump_and_a_recording_lead_back_through_two_calls() {
    run(|| async {
        let (middle, middle_process) = spawn::<Client>(fixture(&[]), &quiet()).unwrap();
        let (last, _last) = spawn::<Client>(fixture(&["inspected"]), &quiet()).unwrap();
        keep(&middle, &last).await.unwrap();
        let cause = Causality::new();
        let relay = async move { middle.relay_request().send().promise.await.map(drop) };
        fork_local(relay).tagged(cause).tagged(Name::new("checkout")).await;
        remote_log(&last, 1).await;

        let response = last.inspect_request().send().promise.await.unwrap();
        let dump = response.get().unwrap().get_dump().unwrap().to_str().unwrap();
        let recording = response.get().unwrap().get_recording().unwrap().to_str().unwrap();
        // The middle process's call to `hang` is forwarded by this one.
        let origin = format!(
            " of process {}: lab@10 from the parent, caused by {cause} of process {}: checkout",
            middle_process.id(),
            std::process::id()
        );
        let lines =
            dump.lines().filter(|line| line.contains("lab@2 from") && line.contains(&origin));
        assert_eq!(
            lines.count(),
            2,
            "the call's thread and its fork should say {origin:?}:\n{dump}"
        );
        assert!(recording.contains(&origin), "{recording}");
    });
}

#[test]
fn a_cause_is_sent_only_if_there_is_one_and_that_is_allowed() {
    run(|| async {
        let (open, _open) = spawn::<Client>(fixture(&[]), &quiet()).unwrap();
        let (secret, _secret) = spawn::<Client>(fixture(&[]), &quiet().send_causes(false)).unwrap();
        assert_eq!(whoami(&open).await.unwrap().1, "lab@13 from the parent");
        set_tag(Causality::new());
        set_tag(Name::new(format!("a\nb{}", "é".repeat(1000))));
        assert_eq!(whoami(&secret).await.unwrap().1, "lab@13 from the parent");
        let name = whoami(&open).await.unwrap().1;
        assert!(name.contains(": a\\nbéé") && name.len() < 400, "{name}");
    });
}
