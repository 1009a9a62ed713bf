//! The user's side: it starts the far side, and writes the report.

use super::root::{Agreement, Root};
use super::{SERVE, VERSION, limits, order};
use crate::command::{Address, Command};
use crate::copy_capnp::{console, copier, source};
use crate::decide::options::End;
use crate::remote::compact::Reader;
use crate::remote::fault::{self, Fault};
use crate::remote::receiver::Link;
use crate::remote::sender::{Gate, Service};
use crate::report::Report;
use crate::run::Run;
use crate::stop::Stop;
use crate::summary::FATAL;
use crate::text::{harmless, printable};
use crate::{moving, walk};
use std::io::{self, Write};
use std::rc::Rc;
use std::sync::Arc;
use unspool::future::race;
use unspool::sync::SetOnce;
use unspool::{Runtime, fork_local, process};
use unspool_services::{Child, new_client_from_rc, pinned};

const PROGRAM: &str = "unspool-copy";
/// What a shell exits with for a program that it cannot find.
const NOT_FOUND: i32 = 127;

/// Returns the exit bits.
pub fn copy(mut command: Command, far: Address) -> io::Result<u8> {
    let ours = Root::here(&mut command, far.end.other())?;
    let stop = Stop::on_signals()?;
    Runtime::builder().workers(1).build()?.run(pinned(async move || {
        fork_local(stop.clone().watch()).await;
        // No path or switch is on this line, so the remote shell has nothing to misread.
        let mut transport = process::Command::new(&command.options.transport[0]);
        transport.args(&command.options.transport[1..]).arg(&far.host);
        transport.arg(PROGRAM).arg(format!("{SERVE}{VERSION}"));
        let (copier, child) = unspool_services::spawn(transport, &limits())?;
        let session = Session { far, copier, child, stop, console: Rc::default() };
        let outcome = session.run(command, ours).await;
        if !session.child.connection().is_closed() {
            session.child.stop().await?;
            for line in session.child.stderr().lines() {
                let _ = writeln!(io::stderr(), "{}", harmless(line));
            }
        }
        outcome
    }))
}

struct Session {
    far: Address,
    copier: copier::Client,
    child: Child,
    stop: Stop,
    console: Rc<Console>,
}

impl Session {
    async fn run(&self, mut command: Command, ours: Root) -> io::Result<u8> {
        let (far, service) = (&self.far, Rc::new(Service::default()));
        let started = self.stop.unless_asked(self.start(&command, &ours, &service)).await;
        let (theirs, source) =
            match started.ok_or_else(|| io::Error::other("stopped by a signal"))? {
                Ok(started) => started,
                Err(error) => return Err(self.explain(&error).await),
            };
        let Agreement { roots, machine, far_hops, is_finished } =
            ours.agree(far.end.other(), theirs, &mut command, (far.end, &far.prefix))?;
        if is_finished {
            moving::say_is_finished(roots.shown(End::Source));
            return Ok(0);
        }
        command.save_job()?;
        let (options, stop) = (command.options, self.stop.clone());
        let is_paced = !options.packet_gap.is_zero();
        let link = source.map(|source| Link::start(source, machine, stop.clone(), is_paced));
        let report = Report::open(&options)?;
        let run = Arc::new(Run::new(options, roots, report, stop, link, far_hops));
        run.begin().await;
        let _ = self.console.run.set(Arc::clone(&run));
        let could_start = if far.end == End::Source {
            let could_start = walk::tree(Arc::clone(&run)).await;
            // Only a move has anything to report from the source.
            if run.options.move_files && self.stop.failure().is_none() {
                self.wait_for_far_side(async {}).await;
            }
            could_start
        } else {
            let _ = service.0.set(Arc::new(Gate::new(Arc::clone(&run), machine)));
            self.wait_for_far_side(self.stop.asked()).await
        };
        let bits = run.end(could_start);
        if let Some(cause) = self.stop.failure() {
            let _ = writeln!(io::stderr(), "{PROGRAM}: {}: {cause}", printable(&far.host));
        }
        Ok(bits)
    }

    /// Returns the far side's root, and its source if it has that.
    async fn start(
        &self,
        command: &Command,
        ours: &Root,
        service: &Rc<Service>,
    ) -> capnp::Result<(Root, Option<source::Client>)> {
        let (mut request, is_pull) = (self.copier.start_request(), self.far.end == End::Source);
        order::write(&command.order(&self.far), request.get().init_order());
        ours.write(request.get().init_root());
        request.get().set_console(new_client_from_rc(Rc::clone(&self.console)));
        if !is_pull {
            request.get().set_source(new_client_from_rc(Rc::clone(service)));
        }
        let response = request.send().promise.await?;
        let source = is_pull.then(|| response.get()?.get_source()).transpose()?;
        Ok((Root::read(response.get()?.get_root()?)?, source))
    }

    /// Asks the far side to stop once `cue` comes. Returns whether it has ended well.
    async fn wait_for_far_side(&self, cue: impl Future<Output = ()>) -> bool {
        let cut = async {
            let ask = async {
                cue.await;
                let _ = self.copier.stop_request().send().promise.await;
                std::future::pending().await
            };
            let cause = race(self.child.connection().closed(), ask).await.err();
            let cause =
                cause.as_ref().map_or("the far side closed the link".into(), fault::describe);
            self.stop.fail(cause);
            false
        };
        race(async { !*self.console.is_fatal.wait().await }, cut).await
    }

    /// For a start that has failed.
    async fn explain(&self, error: &capnp::Error) -> io::Error {
        let (host, cause) = (printable(&self.far.host), fault::describe(error));
        let mut code = None;
        if Fault::returned(error).is_none() {
            code = self.child.stop().await.ok().and_then(|status| status.code());
        }
        io::Error::other(match code {
            Some(NOT_FOUND) => format!("{host}: {PROGRAM} was not found on its PATH: {cause}"),
            Some(code) if code == FATAL.into() && self.child.stderr().contains(SERVE) => {
                format!("{host}: it has another version of {PROGRAM}: {cause}")
            }
            // The far side ends so if its input is empty, as it is under `ssh -n`.
            Some(0) => format!("{host}: {PROGRAM} did not run, or got no standard input: {cause}"),
            _ => format!("{host}: {cause}"),
        })
    }
}

/// Takes the far side's part of the report.
#[derive(Default)]
struct Console {
    run: SetOnce<Arc<Run>>,
    is_fatal: SetOnce<bool>,
}

impl console::Server for Console {
    async fn write(self: Rc<Self>, params: console::WriteParams) -> capnp::Result<()> {
        let (params, run) = (params.get()?, self.run.wait().await);
        let counts = Reader::new(params.get_counts()?).all(Reader::number)?;
        // A far source can fail to delete, and has nothing else to count.
        run.report.add_counts(&counts, run.link.is_some());
        let (lines, run) =
            (String::from_utf8_lossy(params.get_lines()?).into_owned(), Arc::clone(run));
        let write =
            move || lines.split_terminator('\n').for_each(|it| run.report.write(&harmless(it)));
        unspool::blio(write).await;
        Ok(())
    }

    async fn end(
        self: Rc<Self>,
        params: console::EndParams,
        _: console::EndResults,
    ) -> capnp::Result<()> {
        let _ = self.is_fatal.set(params.get()?.get_is_fatal());
        Ok(())
    }
}
