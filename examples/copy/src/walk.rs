//! The walk: a thread for each folder under way, and for each few of its files.
//!
//! Only blocking calls hold room in the pool. A folder that waits for its children holds none.

use crate::file::{Progress, Task};
use crate::folder::{Folder, Place};
use crate::listing::{self, Listing, Subfolder, Work};
use crate::run::{OPEN_FOLDERS, Run};
use crate::summary::{Column, Row};
use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use unspool::cancel::scope;
use unspool::future::{join, race};
use unspool::stream;
use unspool::sync::Semaphore;

/// How files are shared out among jobs.
#[derive(Clone, Copy)]
struct Pace {
    files_per_job: usize,
    /// Over all folders. It is more than the pool will run, so that never idles.
    threads: usize,
}

const FAR: Pace = Pace { files_per_job: 1, threads: 256 };
const NEAR: Pace = Pace { files_per_job: 32, threads: 16 };
/// A file up to this size is copied by the job that classes it.
const SMALL_FILE: u64 = 64 << 10;
/// Where a call takes less than this, handing a job over costs as much as a small file does.
const NEAR_DELAY: Duration = Duration::from_millis(1);
/// A batch that has lasted this long was not near after all, and gives back what is left.
const LONGEST_BATCH: Duration = Duration::from_millis(20);

/// Returns whether the roots could be opened and listed.
pub async fn tree(run: Arc<Run>) -> bool {
    let (name, is_link) = Default::default();
    folder(run, Place { parent: None, name, in_source: true, in_destination: true, is_link }).await
}

fn folder(run: Arc<Run>, place: Place) -> Pin<Box<dyn Future<Output = bool> + Send>> {
    Box::pin(async move {
        let (path, opened) = (|| place.full_path(&run), place.clone());
        let Some((folder, listing)) =
            run.attempt(0, path, move |run| enter(run, opened.clone())).await
        else {
            if !run.stop.is_asked() {
                run.report.count(Row::Folders, Column::Failed, 0);
            }
            return false;
        };
        let was_there = folder.destination().is_some() && !folder.was_created();
        if place.in_source {
            run.report.line(Row::Folders, if was_there { "" } else { "New Dir" }, None, path);
        }
        for Work { files, folders } in [listing.extras, listing.copies] {
            join(each_file(&run, &folder, files), each_folder(&run, &folder, folders)).await;
        }
        let finished = Arc::clone(&folder);
        if folder.needs_finishing(&run)
            && run.attempt(0, path, move |run| finished.finish(run)).await.is_none()
        {
            run.report.count(Row::Folders, Column::Failed, 0);
        } else if place.in_source {
            let is_new = folder.was_created() || run.options.list_only && !was_there;
            run.report.count(
                Row::Folders,
                if is_new { Column::Copied } else { Column::Skipped },
                0,
            );
        }
        true
    })
}

fn enter(run: &Run, place: Place) -> io::Result<(Arc<Folder>, Listing)> {
    run.check_stop()?;
    let started = Instant::now();
    let folder = Folder::open(run, place)?;
    let is_wanted = run.options.empty_folders && folder.source.is_some() || folder.level == 1;
    if is_wanted && folder.destination().is_none() && !run.options.list_only {
        folder.writable(run)?;
    }
    run.is_near.fetch_or(started.elapsed() < NEAR_DELAY, Relaxed);
    let listing = listing::list(run, &folder)?;
    run.report.found(listing.copies.files.len());
    Ok((Arc::new(folder), listing))
}

async fn each_folder(run: &Arc<Run>, parent: &Arc<Folder>, folders: Vec<Subfolder>) {
    // One child can always go on, or else ancestors could hold every permit and wait for ever.
    let reserve = Arc::new(Semaphore::new(1));
    let Ok(()) = scope::<_, Infallible, _>(|scope| async move {
        for Subfolder { name, in_source, in_destination, is_link } in folders {
            let shared = Arc::clone(&run.open_folders).acquire_owned();
            let permit = race(shared, Arc::clone(&reserve).acquire_owned()).await;
            if run.stop.is_asked() {
                break;
            }
            let parent = Some(Arc::clone(parent));
            let place = Place { parent, name, in_source, in_destination, is_link };
            let child = folder(Arc::clone(run), place);
            scope
                .fork(async move {
                    child.await;
                    drop(permit);
                    Ok(())
                })
                .await;
        }
        Ok(())
    })
    .await;
}

/// A wide loop whose width is the folder's share of the threads. The kernel makes one name at
/// a time in a folder, so jobs that crowd into one would only wait for each other.
async fn each_file(run: &Arc<Run>, folder: &Arc<Folder>, tasks: Vec<Task>) {
    let pace = if run.is_near.load(Relaxed) { NEAR } else { FAR };
    let (room, mut width, mut tasks) = (Arc::new(Semaphore::new(0)), 0, tasks.into_iter());
    let Ok(()) = scope::<_, Infallible, _>(|scope| async move {
        while tasks.len() > 0 && !run.stop.is_asked() {
            let folders = 1 + OPEN_FOLDERS - run.open_folders.available_permits();
            let share = pace.threads.div_ceil(folders);
            if share > width {
                room.add_permits(share - width);
                width = share;
            }
            let permit = Arc::clone(&room).acquire_owned().await;
            let tasks = tasks.by_ref().take(pace.files_per_job).collect();
            let files = some_files(Arc::clone(run), Arc::clone(folder), tasks);
            scope
                .fork(async move {
                    files.await;
                    drop(permit);
                    Ok(())
                })
                .await;
        }
        Ok(())
    })
    .await;
}

/// Does the light tasks in one job, and gives each of the others a thread.
async fn some_files(run: Arc<Run>, folder: Arc<Folder>, tasks: Vec<Task>) {
    let shared = (Arc::clone(&run), Arc::clone(&folder));
    let light = move || {
        let (started, (run, folder)) = (Instant::now(), shared);
        let try_one = |mut task: Task| {
            let outcome = match started.elapsed() < LONGEST_BATCH {
                true => task.perform(&run, &folder, SMALL_FILE),
                false => Ok(Progress::Heavier(0)),
            };
            (!matches!(outcome, Ok(Progress::Done))).then_some((task, outcome))
        };
        tasks.into_iter().filter_map(try_one).collect::<Vec<_>>()
    };
    let left = run.pool.run(0, light).await;
    let go_on = |(task, outcome)| one_file(Arc::clone(&run), Arc::clone(&folder), task, outcome);
    let Ok(()) = stream::for_each(NEAR.files_per_job, stream::iter(left), go_on).await;
}

async fn one_file(
    run: Arc<Run>,
    folder: Arc<Folder>,
    mut task: Task,
    mut outcome: io::Result<Progress>,
) -> Result<(), Infallible> {
    let (mut size, mut failures) = (0, 0);
    loop {
        match outcome {
            Ok(Progress::Done) => return Ok(()),
            Ok(Progress::Heavier(bytes)) => {
                run.report.expect_bytes(bytes.saturating_sub(size));
                size = bytes;
            }
            Err(error) => {
                failures += 1;
                if !run.wait_to_retry(task.full_path(&run, &folder), error, failures).await {
                    if !run.stop.is_asked() {
                        run.report.count(Row::Files, Column::Failed, size);
                    }
                    return Ok(());
                }
            }
        }
        // Once it is weighed it is copied at any size, or a file that grows would never start.
        let max_size = if size > 0 { u64::MAX } else { SMALL_FILE };
        let (shared, folder) = (Arc::clone(&run), Arc::clone(&folder));
        let job = move || (task.perform(&shared, &folder, max_size), task);
        (outcome, task) = run.pool.run(size, job).await;
    }
}
