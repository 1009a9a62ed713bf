//! The far side, which the transport starts and which serves over its standard input and output.

use super::root::{Agreement, Root};
use super::{SERVE, VERSION, limits, order};
use crate::command::Command;
use crate::copy_capnp::{console, copier};
use crate::decide::options::End;
use crate::remote::compact::written;
use crate::remote::fault::{self, broken, to_return};
use crate::remote::receiver::Link;
use crate::remote::sender::{Gate, Service};
use crate::report::Report;
use crate::run::Run;
use crate::stop::Stop;
use crate::text::printable;
use crate::walk;
use std::cell::Cell;
use std::ffi::OsStr;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use unspool::future::join;
use unspool::sync::{SetOnce, oneshot};
use unspool::time::timeout;
use unspool::{Runtime, fork_local};
use unspool_services::{new_client, new_client_from_rc, pinned, serve_stdio};

const NEWS_INTERVAL: Duration = Duration::from_millis(100);
/// Counts without lines wait for this many intervals, to spare the link.
const QUIET_INTERVALS: u32 = 10;

pub fn serve(version: &OsStr) -> io::Result<u8> {
    if version != VERSION {
        let version = printable(version);
        return Err(io::Error::other(format!("{SERVE}{version}: this one has protocol {VERSION}")));
    }
    let stop = Stop::on_signals()?;
    Runtime::builder().workers(1).build()?.run(pinned(async move || {
        fork_local(stop.clone().watch()).await;
        let (start, started) = oneshot::channel();
        let copier = Rc::new(Copier {
            stop: stop.clone(),
            start: Cell::new(Some(start)),
            is_told_to_stop: Cell::new(false),
        });
        let serving = async {
            let client: copier::Client = new_client_from_rc(Rc::clone(&copier));
            let outcome = serve_stdio(client, &limits()).await;
            // The walk then deletes its temporary files, and gives folders their modes.
            copier.is_told_to_stop.set(true);
            copier.start.take();
            stop.ask();
            outcome
        };
        let working = async {
            if let Ok((run, console)) = started.await {
                let _ = copier.work(run, console).await;
            }
        };
        let (outcome, ()) = join(serving, working).await;
        outcome.map(|()| 0).map_err(|error| io::Error::other(fault::describe(&error)))
    }))
}

type Started = (Arc<Run>, console::Client);

struct Copier {
    stop: Stop,
    start: Cell<Option<oneshot::Sender<Started>>>,
    is_told_to_stop: Cell<bool>,
}

impl Copier {
    /// Walks the trees, or waits while the source is served, and sends the report as it grows.
    async fn work(&self, run: Arc<Run>, console: console::Client) -> capnp::Result<()> {
        let is_over = SetOnce::new();
        let work = async {
            let could_start = match run.link {
                Some(_) => walk::tree(Arc::clone(&run)).await,
                None => {
                    self.stop.asked().await;
                    true
                }
            };
            let is_cut_short = self.stop.is_asked() && !self.is_told_to_stop.get();
            if is_cut_short {
                let cause = self.stop.failure().unwrap_or("a signal");
                run.report.write(&format!(
                    "The far side has stopped: {cause}. The copy is not complete."
                ));
            }
            let _ = is_over.set(());
            !could_start || is_cut_short
        };
        let forward = async {
            for tick in 1u32.. {
                let is_last = timeout(NEWS_INTERVAL, is_over.wait()).await.is_ok();
                send_news(&run.report, &console, is_last || tick % QUIET_INTERVALS == 0).await?;
                if is_last {
                    break;
                }
            }
            capnp::Result::Ok(())
        };
        let (is_fatal, sent) =
            join(work, async { forward.await.inspect_err(|_| self.stop.ask()) }).await;
        let mut request = console.end_request();
        request.get().set_is_fatal(is_fatal || sent.is_err());
        request.send().promise.await.map(drop)
    }
}

async fn send_news(
    report: &Report,
    console: &console::Client,
    mut is_due: bool,
) -> capnp::Result<()> {
    loop {
        let lines = report.take_lines();
        if lines.is_empty() && !std::mem::take(&mut is_due) {
            return Ok(());
        }
        let counts = report.take_counts();
        if !lines.is_empty() || counts.iter().any(|&count| count > 0) {
            let mut request = console.write_request();
            request.get().set_lines(lines.as_bytes());
            request
                .get()
                .set_counts(&written(|it| counts.iter().for_each(|&count| it.number(count))));
            request.send().await?;
        }
    }
}

impl copier::Server for Copier {
    async fn start(
        self: Rc<Self>,
        params: copier::StartParams,
        mut results: copier::StartResults,
    ) -> capnp::Result<()> {
        let start = self.start.take().ok_or_else(|| broken("a second start"))?;
        let params = params.get()?;
        let (order, theirs) = (order::read(params.get_order()?)?, Root::read(params.get_root()?)?);
        let mut command = Command::from_order(&order).map_err(capnp::Error::failed)?;
        let ours = Root::here(&mut command, order.end).map_err(to_return)?;
        ours.write(results.get().init_root());
        let agreed = ours.agree(order.end, theirs, &mut command, (order.end, &order.prefix));
        let Agreement { roots, machine, far_hops, is_finished } = agreed.map_err(to_return)?;
        let (options, stop, service) = (command.options, self.stop.clone(), Service::default());
        let link = (order.end == End::Destination).then(|| params.get_source()).transpose()?;
        let is_paced = !options.packet_gap.is_zero();
        let link = link.map(|source| Link::start(source, machine, stop.clone(), is_paced));
        let report = Report::for_far_side(&options);
        let run = Arc::new(Run::new(options, roots, report, stop, link, far_hops));
        if order.end == End::Source {
            let _ = service.0.set(Arc::new(Gate::new(Arc::clone(&run), machine)));
            results.get().set_source(new_client(service));
        }
        if !is_finished {
            let _ = start.send((run, params.get_console()?));
        }
        Ok(())
    }

    async fn stop(
        self: Rc<Self>,
        _: copier::StopParams,
        _: copier::StopResults,
    ) -> capnp::Result<()> {
        self.is_told_to_stop.set(true);
        self.stop.ask();
        Ok(())
    }
}
