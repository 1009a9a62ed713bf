//! The recorder, whose files are read back with parsers that are not ours.

use serde_json::Value;
use unspool::schedulers::layers::{Name, Recorder, Recording};
use unspool::{Runtime, fork, yield_now};

const HOSTILE: &str = "<a>&\"\\\n\u{1}é";

fn record<F: Future<Output = ()> + Send + 'static>(
    capacity: usize,
    main: impl FnOnce(Recorder) -> F,
) -> Recording {
    let recorder = Recorder::new(capacity);
    let theirs = recorder.clone();
    Runtime::builder()
        .workers(1)
        .layer(move || theirs.layer())
        .build()
        .unwrap()
        .run(main(recorder.clone()));
    recorder.recording()
}

fn family() -> Recording {
    record(100, async |_| fork(yield_now()).tagged(Name::new(HOSTILE)).await.join().await.unwrap())
}

fn events(recording: &Recording, phase: &str) -> Vec<Value> {
    let mut json = Vec::new();
    recording.write_timeline(&mut json).unwrap();
    let whole: Value = serde_json::from_slice(&json).unwrap();
    whole["traceEvents"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["ph"] == phase)
        .cloned()
        .collect()
}

fn texts(recording: &Recording) -> Vec<String> {
    let mut svg = Vec::new();
    recording.write_svg(&mut svg).unwrap();
    let svg = String::from_utf8(svg).unwrap();
    let document = roxmltree::Document::parse(&svg).unwrap();
    let texts = document.descendants().filter(|node| node.has_tag_name("text"));
    texts.map(|text| text.last_child().unwrap().text().unwrap().to_owned()).collect()
}

#[test]
fn the_timeline_has_a_slice_for_each_step_and_an_arrow_for_each_fork() {
    let (recording, number) = (family(), |value: &Value| value.as_f64().unwrap());
    let slices = events(&recording, "X");
    let steps =
        slices.iter().map(|it| format!("{}{}", it["args"]["thread"], it["cat"].as_str().unwrap()));
    assert_eq!(Vec::from_iter(steps), ["1Fork", "1Wait", "2Yield", "2Ret", "1Ret"]);
    assert_eq!(slices[2]["name"], HOSTILE);
    assert!(
        slices.is_sorted_by(|a, b| number(&a["ts"]) + number(&a["dur"]) <= number(&b["ts"]) + 1e-4)
    );
    let ([from], [to]) = (&events(&recording, "s")[..], &events(&recording, "f")[..]) else {
        panic!()
    };
    assert_eq!(
        (&from["id"], &from["ts"], &to["ts"]),
        (&to["id"], &slices[0]["ts"], &slices[2]["ts"])
    );
}

#[test]
fn the_picture_has_each_threads_nodes_under_its_name() {
    assert_eq!(
        texts(&family())[1..],
        ["Fork", "Wait", "Ret", "<a>&\"\\\u{fffd}\u{fffd}é", "Yield", "Ret"]
    );
}

#[test]
fn the_recorder_and_the_picture_are_bounded() {
    let spin = async |_| {
        for _ in 0..1000 {
            yield_now().await;
        }
    };
    let recording = record(300, spin);
    assert_eq!((recording.len(), recording.dropped()), (300, 701));
    assert_eq!(events(&recording, "X").last().unwrap()["cat"], "Ret");
    assert_eq!(texts(&recording).last().unwrap(), "and 201 more nodes");
    let empty = record(0, spin);
    assert!(empty.is_empty() && texts(&empty).is_empty() && events(&empty, "X").is_empty());
}

#[test]
fn it_can_be_switched_off_in_mid_run() {
    let recording = record(100, async |recorder| {
        recorder.set_enabled(false);
        yield_now().await;
        fork(async {}).await;
    });
    assert_eq!(texts(&recording)[1..], ["Yield"]);
}

#[test]
fn nodes_that_come_after_a_threads_end_are_still_its_own() {
    let recording = record(100, async |_| {
        let last_step = async { drop(fork(async {}).now()) };
        fork(last_step).await.join().await.unwrap();
        fork(unspool::detach()).await.join().await.unwrap();
        unspool::time::sleep(std::time::Duration::from_millis(1)).await;
    });
    assert!(events(&recording, "X").iter().all(|step| step["args"]["thread"].as_u64() <= Some(4)));
}
