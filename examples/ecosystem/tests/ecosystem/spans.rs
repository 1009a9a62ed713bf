//! `tracing`.

use std::time::Duration;
use tracing::{Instrument, Span, info_span};
use unspool::schedulers::layers::Spans;
use unspool::{Runtime, fork};

fn current() -> &'static str {
    Span::current().metadata().map_or("none", |span| span.name())
}

#[test]
fn a_span_follows_its_thread_and_its_children_and_no_other() {
    tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
    let roam = async |expected| {
        for _ in 0..20 {
            unspool::time::sleep(Duration::from_micros(1)).await;
            assert_eq!(current(), expected);
        }
    };
    Runtime::builder().workers(2).layer(Spans::default).build().unwrap().run(async move {
        let family = async move {
            let child = fork(async move { fork(roam("request")).await.join().await }).await;
            unspool::detach().await;
            assert_eq!(current(), "request");
            child.join().await.unwrap().unwrap();
        };
        let stranger = fork(roam("none")).await;
        fork(family.instrument(info_span!("request"))).await.join().await.unwrap();
        stranger.join().await.unwrap();
    });
    unspool::run(roam("bare").instrument(info_span!("bare")));
}
