//! A tonic client and server, which `build.rs` generates.

#![allow(clippy::default_constructed_unit_structs, reason = "the generated code does that")]

use crate::{Gate, MS, listen, numbered, on_each_runtime, spawn_many};
use bytes::{Buf, BufMut};
use echo_server::{Echo, EchoServer};
use std::io::read_to_string;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_stream::wrappers::ReceiverStream;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Code, Request, Response, Status, Streaming};

include!(concat!(env!("OUT_DIR"), "/test.Echo.rs"));

pub type Client = echo_client::EchoClient<Channel>;

/// Messages are plain text, so no protobuf compiler is needed.
#[derive(Default)]
pub struct TextCodec;

impl Codec for TextCodec {
    type Encode = String;
    type Decode = String;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for TextCodec {
    type Item = String;
    type Error = Status;

    fn encode(&mut self, text: String, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put_slice(text.as_bytes());
        Ok(())
    }
}

impl Decoder for TextCodec {
    type Item = String;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<String>, Status> {
        Ok(Some(read_to_string(bytes.reader())?))
    }
}

#[tonic::async_trait]
impl Echo for Gate {
    type EachStream = Streaming<String>;

    async fn once(&self, request: Request<String>) -> tonic::Result<Response<String>> {
        Ok(request.into_inner().into())
    }

    async fn each(
        &self,
        request: Request<Streaming<String>>,
    ) -> tonic::Result<Response<Streaming<String>>> {
        Ok(request.into_inner().into())
    }

    async fn wait(&self, request: Request<String>) -> tonic::Result<Response<String>> {
        self.clone().pass().await;
        Ok(request.into_inner().into())
    }
}

pub fn service(gate: &Gate) -> EchoServer<Gate> {
    EchoServer::new(gate.clone())
}

/// Each message waits for the echo of the last, so both directions must be open at once.
pub async fn converse(mut client: Client, tag: u32, messages: u32) -> tonic::Result<()> {
    let (sender, receiver) = mpsc::channel(1);
    let mut echoes = client.each(ReceiverStream::new(receiver)).await?.into_inner();
    for text in (0..messages).map(|lines| numbered(tag, lines)) {
        _ = sender.send(text.clone()).await;
        assert_eq!(echoes.message().await?, Some(text));
    }
    drop(sender);
    assert_eq!(echoes.message().await?, None);
    Ok(())
}

/// The server stops once `signal` is opened.
async fn pair(gate: &Gate, signal: &Gate) -> (Client, JoinHandle<()>) {
    let (listener, address) = listen().await;
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    let signal = signal.clone().pass();
    let server = Server::builder().serve_with_incoming_shutdown(service(gate), incoming, signal);
    let server = tokio::spawn(async { server.await.unwrap() });
    (Client::connect(format!("http://localhost:{}", address.port())).await.unwrap(), server)
}

fn wait(client: &Client) -> impl Future<Output = tonic::Result<String>> + use<> {
    let mut client = client.clone();
    async move { Ok(client.wait("waited".to_owned()).await?.into_inner()) }
}

#[test]
fn calls_and_streams_share_one_channel() {
    on_each_runtime(|| async {
        let (client, _) = pair(&Gate::new(), &Gate::new()).await;
        let tasks = spawn_many(16, |task| {
            let mut client = client.clone();
            async move {
                let text = numbered(task, task * 3000);
                assert!(client.once(text.clone()).await.unwrap().into_inner() == text);
                converse(client, task, 20).await.unwrap();
            }
        });
        tasks.join_all().await;
    });
}

#[test]
fn cancelling_a_call_cancels_its_handler_and_no_other() {
    on_each_runtime(|| async {
        let gate = Gate::new();
        let (client, _) = pair(&gate, &Gate::new()).await;
        let (doomed, survivor) = (spawn_many(8, |_| wait(&client)), tokio::spawn(wait(&client)));
        gate.arrivals(9).await;
        drop(doomed);
        gate.departures(8).await;
        gate.open();
        assert_eq!(survivor.await.unwrap().unwrap(), "waited");
    });
}

#[test]
fn a_deadline_ends_one_call() {
    on_each_runtime(|| async {
        let (mut client, _) = pair(&Gate::new(), &Gate::new()).await;
        let mut request = Request::new(String::new());
        request.set_timeout(MS * 20);
        let status = client.wait(request).await.unwrap_err();
        assert_eq!((status.code(), status.message()), (Code::Cancelled, "Timeout expired"));
        converse(client, 0, 2).await.unwrap();
    });
}

#[test]
fn a_graceful_shutdown_finishes_the_calls_under_way() {
    on_each_runtime(|| async {
        let (gate, signal) = (Gate::new(), Gate::new());
        let (client, server) = pair(&gate, &signal).await;
        let calls = spawn_many(8, |_| wait(&client));
        gate.arrivals(8).await;
        signal.open();
        signal.departures(1).await;
        assert!(!server.is_finished());
        gate.open();
        assert!(calls.join_all().await.into_iter().all(|answer| answer.unwrap() == "waited"));
        server.await.unwrap();
    });
}
