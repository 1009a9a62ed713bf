//! What a simulated program can do to its world. None of it is a system call.

use super::super::sync::{Mutex, lock};
use super::chooser::Chooser;
use super::disk::Disks;
use super::net::{HostId, Net};
use super::signals::VirtualSignals;
use super::{Exit, FileFaults, Link};
use std::cell::RefCell;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;
use unspool::Thread;
use unspool::trace::Responder;
use unspool::world::Signal;

pub(super) type Program = Box<dyn FnMut() -> Thread>;

/// What the loop does when the step that asked for it is over.
pub(super) enum Command {
    Install(HostId, Program),
    Crash(HostId),
    Kill(HostId),
    Start(HostId),
    Signal(HostId, Signal),
    WaitFor(HostId, Responder<Exit>),
}

pub(super) struct Control {
    pub(super) net: Arc<Mutex<Net>>,
    pub(super) chooser: Arc<Mutex<Chooser>>,
    pub(super) file_faults: Arc<Mutex<FileFaults>>,
    pub(super) disks: Arc<Disks>,
    pub(super) signals: Arc<VirtualSignals>,
    pub(super) commands: RefCell<Vec<Command>>,
}

std::thread_local!(pub(super) static CONTROL: RefCell<Option<Rc<Control>>> = const { RefCell::new(None) });

#[track_caller]
pub(super) fn control() -> Rc<Control> {
    CONTROL.with_borrow(Clone::clone).expect(
        "a function of `sim` was called outside a simulation: call it inside `Simulation::run`",
    )
}

impl Control {
    #[track_caller]
    pub(super) fn host(&self, name: &str) -> HostId {
        let host = lock(&self.net).host_named(name);
        let Some(host) = host else { panic!("there is no host {name:?}: call `start_host` first") };
        host
    }
}

/// Adds a host, starts a thread on it with what `program` makes, and returns its address. Others
/// can also reach it by name, as in `"name:80"`.
///
/// A thread's children are on its host. The program is made again at each [`restart`], so what its
/// closure holds survives a crash.
///
/// ```
/// use std::time::Duration;
/// use unspool::net::{TcpListener, TcpStream};
/// use unspool::schedulers::sim::{self, Simulation};
///
/// Simulation::new(0).run(async {
///     sim::start_host("server", || async {
///         let listener = TcpListener::bind("0.0.0.0:80").await.unwrap();
///         let (socket, _) = listener.accept().await.unwrap();
///         socket.write_all(b"hello").await.unwrap();
///     });
///     unspool::time::sleep(Duration::from_millis(1)).await;
///     let socket = TcpStream::connect("server:80").await.unwrap();
///     assert_eq!(&*socket.receive().await.unwrap(), b"hello");
/// });
/// ```
///
/// # Panics
/// If the name is taken. Like all of these functions, also outside a simulation, and for the name of
/// a host that does not exist.
#[track_caller]
pub fn start_host<F>(name: &str, mut program: impl FnMut() -> F + 'static) -> IpAddr
where
    F: IntoFuture<IntoFuture: Send + 'static, Output = ()>,
{
    let control = control();
    let added = lock(&control.net).add_host(name);
    let Some((host, address)) = added else { panic!("there is a host {name:?} already") };
    let install = Command::Install(host, Box::new(move || Thread::new(program())));
    control.commands.borrow_mut().extend([install, Command::Start(host)]);
    address
}

/// The address that a lookup of `name` gives, if that is a host's name or `"localhost"`. Outside a
/// simulation no name has one.
pub fn address_of(name: &str) -> Option<IpAddr> {
    let control = CONTROL.try_with(|control| control.borrow().clone()).ok()??;
    lock(&control.net).resolve(name).ok()
}

/// Cuts a host's power. Its threads are dropped without their clean-up, and its sockets vanish
/// without a word to their peers. Those find out by a timeout, or by a reset once it is back.
/// Its [`Disk`](super::Disk), if it has one, may lose what was not synced.
/// Destructors run outside any thread, as they do when a runtime stops.
///
/// # Panics
/// For the host `"main"`.
#[track_caller]
pub fn crash(host: &str) {
    let (control, name) = (control(), host);
    let host = control.host(name);
    assert!(host != HostId::MAIN, "the host \"main\" cannot crash");
    lock(&control.net).set_up(host, false);
    control.commands.borrow_mut().push(Command::Crash(host));
}

/// Starts a host's program again, after a [`crash`] if it has not had one.
///
/// # Panics
/// As `crash` does.
#[track_caller]
pub fn restart(host: &str) {
    crash(host);
    let control = control();
    let host = control.host(host);
    control.commands.borrow_mut().push(Command::Start(host));
}

/// Cuts the link between two hosts. Datagrams are lost. Connections stall, and time out as Linux's
/// do: after 127 seconds if they are being made, and otherwise 15 minutes after a write.
#[track_caller]
pub fn partition(one: &str, other: &str) {
    let control = control();
    let hosts = [control.host(one), control.host(other)];
    lock(&control.net).set_cut(hosts, true);
}

/// Mends a [`partition`]. What connections had sent meanwhile arrives.
#[track_caller]
pub fn heal(one: &str, other: &str) {
    let control = control();
    let hosts = [control.host(one), control.host(other)];
    lock(&control.net).set_cut(hosts, false);
}

/// Resets every connection between two hosts, at both ends.
#[track_caller]
pub fn reset_connections(one: &str, other: &str) {
    let control = control();
    let hosts = [control.host(one), control.host(other)];
    lock(&control.net).reset_between(hosts);
}

/// Changes the link between two hosts, or with one name twice, a host's own loopback.
#[track_caller]
pub fn set_link(one: &str, other: &str, link: Link) {
    let control = control();
    let hosts = [control.host(one), control.host(other)];
    lock(&control.net).set_link(hosts, link);
}

/// Changes what goes wrong with files.
#[track_caller]
pub fn set_file_faults(faults: FileFaults) {
    *lock(&control().file_faults) = faults;
}

/// Whether the caller is in a simulation. It is for a library that must keep random bytes or the
/// process's number out of a run.
pub fn is_running() -> bool {
    CONTROL.try_with(|control| control.borrow().is_some()).unwrap_or(false)
}

/// A number below `bound`, or zero. It is one of the run's choices, so it replays, is searched and
/// shrinks towards zero.
///
/// An exhaustive search draws zero unless it deviates, so do not draw until a number differs: such a
/// run fails as [too long](super::FailureKind::TooLong).
#[track_caller]
pub fn random(bound: usize) -> usize {
    let control = control();
    let mut chooser = lock(&control.chooser);
    let (value, is_stuck) = (chooser.draw(bound), chooser.is_stuck());
    drop(chooser);
    assert!(!is_stuck, "`sim::random` keeps giving zero: do not draw until a number differs");
    value
}
