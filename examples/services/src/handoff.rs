//! Three-party hand-off: taking the middle process out of the path to an object.
//!
//! When A passes B a capability of C's, B's calls go through A. To stop that, B asks the object
//! itself, through A, for a ticket: the address of a socket of C's, and a secret. B connects there,
//! and claims the object with the secret. `schemas/handoff.capnp` has the two calls.

use crate::handoff_capnp::{claims, transferable};
use crate::object::with_threads;
use crate::{Options, Server, connect_unix, linux, new_client_from_rc};
use capnp::any_pointer::Owned as Any;
use capnp::capability::{
    self, Client, DispatchCallResult, FromClientHook, FromServer, Params, Results,
};
use capnp::traits::HasTypeId;
use capnp::{Error, ErrorKind};
use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::rc::{Rc, Weak};
use std::time::Duration;
use std::{fmt, io};
use unspool::net::UnixListener;
use unspool::schedulers::layers::Name;
use unspool::schedulers::sim;
use unspool::time::sleep;
use unspool::{JoinHandle, fork_local};

const MAX_TICKETS: usize = 1024;
const TICKET_LIFE: Duration = Duration::from_secs(30);

type Secret = [u8; 16];

/// A socket at which other local processes can claim this one's objects, with [`direct`]. Clones
/// share the socket.
#[derive(Clone)]
pub struct HandOff(Rc<Tickets>);

impl HandOff {
    /// Serves claims on `listener`, in a thread that runs until the caller's token is cancelled or
    /// the runtime ends. The socket gives nothing to a process that has no ticket.
    ///
    /// # Errors
    /// If the listener has no name.
    ///
    /// # Panics
    /// Outside a runtime.
    pub fn listen(listener: UnixListener, options: &Options) -> io::Result<Self> {
        let name = listener.local_addr()?;
        let address = match name.as_pathname() {
            // The claimant may be in another directory.
            Some(path) if !sim::is_running() => {
                std::path::absolute(path)?.into_os_string().into_vec()
            }
            Some(path) => path.as_os_str().as_bytes().to_vec(),
            None => linux::abstract_path(&name)
                .ok_or_else(|| io::Error::other("a hand-off needs a listener that has a name"))?,
        };
        let tickets = Rc::new(Tickets { address, open: RefCell::default() });
        let shared = Rc::clone(&tickets);
        let server =
            Server::new(move || -> claims::Client { new_client_from_rc(Rc::clone(&shared)) });
        let serving = server.options(options.clone()).serve_unix(listener);
        fork_local(serving).tagged(Name::new("hand-off listener")).now();
        Ok(Self(tickets))
    }

    /// Like [`new_client`](crate::new_client), for an object that any holder may take [`direct`].
    pub fn offer<C: FromServer<S>, S>(&self, server: S) -> C {
        self.offer_rc(Rc::new(server))
    }

    /// Like [`offer`](Self::offer), for a server that is shared.
    pub fn offer_rc<C: FromServer<S>, S>(&self, server: Rc<S>) -> C {
        let dispatch = C::from_server(server);
        let remake = |offered| with_threads::<C>(offered).cast_to();
        with_threads(Offered { dispatch, tickets: Rc::clone(&self.0), remake })
    }
}

impl fmt::Debug for HandOff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("HandOff").field(&OsStr::from_bytes(&self.0.address)).finish()
    }
}

/// Returns a client of the same object that talks straight to the object's process, and so needs
/// none of the processes that passed it on. Calls made earlier on `client` start before any on
/// the new one. Its connection closes when its last capability is dropped.
///
/// Those processes could name any Unix socket. It is sent only the secret that they chose.
///
/// # Errors
/// If the object was not [offered](HandOff::offer), or its process is on another machine. `client`
/// still works then.
pub async fn direct<C: FromClientHook>(client: &C, options: &Options) -> capnp::Result<C> {
    let object = transferable::Client::new(client.as_client_hook().add_ref());
    let response =
        object.ticket_request().send().promise.await.map_err(|error| match error.kind {
            ErrorKind::Unimplemented => {
                Error::unimplemented("the object is not offered for hand-off".into())
            }
            _ => error,
        })?;
    let ticket = response.get()?;
    let secret = Secret::try_from(ticket.get_secret()?)
        .map_err(|_| Error::failed("the hand-off's ticket is malformed".into()))?;
    let (claims, _) =
        connect_unix::<claims::Client>(OsStr::from_bytes(ticket.get_address()?), options)
            .await
            .map_err(|error| {
                Error::failed(format!("cannot reach the object's process: {error}"))
            })?;
    let mut request = claims.claim_request();
    request.get().set_secret(&secret);
    request.send().promise.await?.get()?.get_object().get_as_capability()
}

struct Tickets {
    address: Vec<u8>,
    /// Each with the thread that removes it when it expires.
    open: RefCell<HashMap<Secret, (Client, JoinHandle<()>)>>,
}

impl Tickets {
    fn issue(self: &Rc<Self>, object: Client) -> capnp::Result<Secret> {
        if self.open.borrow().len() >= MAX_TICKETS {
            return Err(Error::overloaded(format!("{MAX_TICKETS} hand-offs are unclaimed")));
        }
        let secret = self.new_secret()?;
        let expiry = fork_local(expire(Rc::downgrade(self), secret)).isolated().now();
        self.open.borrow_mut().insert(secret, (object, expiry));
        Ok(secret)
    }

    fn new_secret(&self) -> capnp::Result<Secret> {
        if sim::is_running() {
            let open = self.open.borrow();
            let unused = (0..).map(u128::to_le_bytes).find(|secret| !open.contains_key(secret));
            return Ok(unused.expect("there are few tickets"));
        }
        let mut secret = Secret::default();
        getrandom::fill(&mut secret)
            .map_err(|error| Error::failed(format!("cannot make a secret: {error}")))?;
        Ok(secret)
    }

    fn take(&self, secret: &[u8]) -> Option<Client> {
        let (object, expiry) = self.open.borrow_mut().remove(secret)?;
        expiry.cancel();
        Some(object)
    }
}

async fn expire(tickets: Weak<Tickets>, secret: Secret) {
    sleep(TICKET_LIFE).await;
    drop(tickets.upgrade().and_then(|tickets| tickets.take(&secret)));
}

impl claims::Server for Tickets {
    async fn claim(
        self: Rc<Self>,
        params: claims::ClaimParams,
        mut results: claims::ClaimResults,
    ) -> capnp::Result<()> {
        let object = self.take(params.get()?.get_secret()?);
        let unknown = || Error::failed("the ticket is unknown, used or expired".into());
        results.get().init_object().set_as_capability(object.ok_or_else(unknown)?.hook);
        Ok(())
    }
}

/// Adds `Transferable` to the interfaces of a generated dispatcher.
#[derive(Clone)]
struct Offered<D> {
    dispatch: D,
    tickets: Rc<Tickets>,
    /// Makes another client of the object. Keeping one here would keep the object for ever.
    remake: fn(Self) -> Client,
}

impl<D: capability::Server + Clone + 'static> capability::Server for Offered<D> {
    fn dispatch_call(
        self,
        interface: u64,
        method: u16,
        params: Params<Any>,
        results: Results<Any>,
    ) -> DispatchCallResult {
        if interface != transferable::Client::TYPE_ID {
            return self.dispatch.dispatch_call(interface, method, params, results);
        }
        transferable::ServerDispatch::dispatch_call_internal(Rc::new(self), method, params, results)
    }

    fn as_ptr(&self) -> usize {
        self.dispatch.as_ptr()
    }
}

impl<D: Clone + 'static> transferable::Server for Offered<D> {
    async fn ticket(
        self: Rc<Self>,
        _: transferable::TicketParams,
        mut results: transferable::TicketResults,
    ) -> capnp::Result<()> {
        let secret = self.tickets.issue((self.remake)(Self::clone(&self)))?;
        results.get().set_address(&self.tickets.address);
        results.get().set_secret(&secret);
        Ok(())
    }
}
