use crossbeam_channel::{Receiver, Sender};
use unspool::trace::{Policy, Thread};

/// Round-robin over one queue that all workers share, as in Li and Zdancewic's design.
///
/// It is the fairest policy, and the slowest: every switch goes through one contended queue.
///
/// ```
/// use unspool::schedulers::policies::SharedQueue;
///
/// let runtime = unspool::Runtime::builder().policies(SharedQueue::for_workers).build()?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Debug)]
pub struct SharedQueue {
    back: Sender<Thread>,
    front: Receiver<Thread>,
}

impl SharedQueue {
    /// One policy for each of `count` workers, all on the same queue.
    pub fn for_workers(count: usize) -> Vec<Self> {
        let (back, front) = crossbeam_channel::unbounded();
        (0..count).map(|_| Self { back: back.clone(), front: front.clone() }).collect()
    }
}

impl Policy for SharedQueue {
    #[inline]
    fn push(&mut self, thread: Thread) {
        self.back.send(thread).expect("this policy holds a receiver");
    }

    #[inline]
    fn pop(&mut self) -> Option<Thread> {
        self.front.try_recv().ok()
    }

    fn len(&self) -> usize {
        self.front.len()
    }

    fn is_shared(&self) -> bool {
        true
    }
}
