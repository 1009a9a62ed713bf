//! Objects whose calls each run in a thread of their own.

use crate::call::{Call, cancelled};
use crate::eager::Eager;
use crate::names::Method;
use crate::order::Order;
use crate::promises;
use capnp::Error;
use capnp::any_pointer::Owned as Any;
use capnp::capability::{
    self, DispatchCallResult, FromClientHook, FromServer, Params, Promise, Results, Server,
};
use capnp::private::capability::ClientHook;
use std::ops::Deref;
use std::rc::Rc;
use unspool::cancel::Token;
use unspool::schedulers::layers::Causality;
use unspool::{JoinError, fork_local};

/// Makes a client of `server`, to call or to send to a peer. Use it in place of
/// [`capnp_rpc::new_client`].
///
/// Each call runs in a thread of its own on this worker, and calls start in the order in which
/// they were made. A caller that gives up cancels the thread and all that it has forked. A panic
/// or an exception fails that call alone.
pub fn new_client<C: FromServer<S>, S>(server: S) -> C {
    new_client_from_rc(Rc::new(server))
}

/// Like [`new_client`], for a server that is shared.
pub fn new_client_from_rc<C: FromServer<S>, S>(server: Rc<S>) -> C {
    with_threads(C::from_server(server))
}

pub(crate) fn with_threads<C: FromClientHook>(dispatch: impl Server + Clone + 'static) -> C {
    // A generated client is `…::interface::Client`, perhaps with type parameters.
    let path = std::any::type_name::<C>().split('<').next().unwrap_or_default();
    let interface = path.rsplit("::").nth(1).unwrap_or(path);
    let object = Object { dispatch, interface, order: Rc::default() };
    let hook = capnp_rpc::new_client::<Untyped, _>(object).into_client_hook();
    C::new(Box::new(Eager(hook.into())))
}

struct Object<D> {
    dispatch: D,
    interface: &'static str,
    order: Rc<Order>,
}

/// What `capnp-rpc` dispatches to, in the place of the generated code.
#[derive(Clone)]
struct Threaded<D>(Rc<Object<D>>);

impl<D: Server + Clone> Server for Threaded<D> {
    fn dispatch_call(
        self,
        interface_id: u64,
        method: u16,
        mut params: Params<Any>,
        results: Results<Any>,
    ) -> DispatchCallResult {
        let call = Call::claim(&*params.hook);
        if let Some(size) = call.as_ref().and_then(|call| call.with_promises) {
            params.hook = promises::guard(&*params.hook, size);
        }
        // This only makes the method's future. Nothing else says whether it is a stream's.
        let DispatchCallResult { promise: body, is_streaming } =
            self.dispatch.clone().dispatch_call(interface_id, method, params, results);
        let (interface, order) = (self.interface, Rc::clone(&self.order));
        let promise = Promise::from_future(run(body, call, (interface, method), order));
        DispatchCallResult { promise, is_streaming }
    }

    fn as_ptr(&self) -> usize {
        self.dispatch.as_ptr()
    }
}

/// Runs `body` in a new thread. Dropping the future cancels the thread.
async fn run(
    body: Promise<(), Error>,
    call: Option<Rc<Call>>,
    method: Method,
    order: Rc<Order>,
) -> capnp::Result<()> {
    let link = call.as_ref().and_then(|call| call.link.upgrade());
    if let Some((call, link)) = call.as_ref().zip(link.as_ref()) {
        call.check()?;
        // First, so that one peer that does not read holds up none of the object's other callers.
        link.gate.pass().await;
    }
    let token = call.as_ref().map_or_else(Token::new, |call| call.token.clone());
    let (turn, running) = (order.join(), link.as_ref().map(|link| link.count_thread()));
    let work = token.run(async move {
        turn.take().await;
        body.await
    });
    let mut thread = fork_local(async move {
        let _running = running;
        work.await
    });
    if let Some((call, link)) = call.zip(link) {
        // The connection cancels its calls itself, which is cheaper than a tree of tokens.
        thread = thread.without_token();
        thread = thread.tagged(link.names.get(method, &link.peer, call.cause.as_deref()));
        if call.cause.is_some() || Causality::current().is_some() {
            thread = thread.tagged(Causality::new());
        }
    }
    let mut unfinished = CancelOnDrop(Some(token));
    let outcome = thread.now().await;
    unfinished.0 = None;
    match outcome {
        Ok(finished) => finished.unwrap_or_else(|_| Err(cancelled())),
        Err(error) => Err(failure(&error)),
    }
}

fn failure(error: &JoinError) -> Error {
    if error.is_cancelled() { cancelled() } else { Error::failed(error.to_string()) }
}

struct CancelOnDrop(Option<Token>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.as_ref().inspect(|token| token.cancel());
    }
}

impl<D> Deref for Threaded<D> {
    type Target = Object<D>;

    fn deref(&self) -> &Object<D> {
        &self.0
    }
}

/// A client type whose dispatcher is [`Threaded`], since `capnp-rpc` picks one by that type.
struct Untyped(capability::Client);

impl<D: Server + Clone + 'static> FromServer<Object<D>> for Untyped {
    type Dispatch = Threaded<D>;

    fn from_server(object: Rc<Object<D>>) -> Threaded<D> {
        Threaded(object)
    }
}

impl FromClientHook for Untyped {
    fn new(hook: Box<dyn ClientHook>) -> Self {
        Self(capability::Client::new(hook))
    }

    fn into_client_hook(self) -> Box<dyn ClientHook> {
        self.0.hook
    }

    fn as_client_hook(&self) -> &dyn ClientHook {
        &*self.0.hook
    }
}
