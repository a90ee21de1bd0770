//! Shares clients between the places of one run, because each login takes time and may prompt.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tokio::time::sleep;

use super::client::Client;
use super::command::ServerCommand;

/// An SSH connection has a fixed window, so places on one server are faster with one each.
const MAX_CONNECTIONS_TO_A_SERVER: usize = 4;
/// A client that no place uses is closed after between one and two of these.
const IDLE_INTERVAL: Duration = Duration::from_secs(1);

static POOL: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

struct Entry {
    client: Arc<Client>,
    /// Identifies the run.
    cancel: Arc<AtomicBool>,
    was_idle: bool,
}

pub fn client(
    command: ServerCommand,
    cancel: &Arc<AtomicBool>,
    runtime: &'static Runtime,
) -> Arc<Client> {
    let shares_one = command.is_rclone() || command.is_interactive();
    let limit = if shares_one { 1 } else { MAX_CONNECTIONS_TO_A_SERVER };
    let mut pool = POOL.lock();
    // A server that was given up on gets a new chance once no place uses it.
    pool.retain(|entry| entry.users() > 0 || entry.client.breaker.check().is_ok());
    let candidates: Vec<_> = pool
        .iter_mut()
        .filter(|entry| Arc::ptr_eq(&entry.cancel, cancel) && *entry.client.command == command)
        .collect();
    let is_at_limit = candidates.len() >= limit;
    let least_used = candidates.into_iter().min_by_key(|entry| entry.users());
    if let Some(entry) = least_used.filter(|entry| entry.users() == 0 || is_at_limit) {
        entry.was_idle = false;
        return entry.client.clone();
    }
    let client = Arc::new(Client::new(command, cancel.clone(), runtime));
    pool.push(Entry { client: client.clone(), cancel: cancel.clone(), was_idle: false });
    runtime.spawn(close_when_idle(Arc::downgrade(&client)));
    client
}

impl Entry {
    fn users(&self) -> usize {
        Arc::strong_count(&self.client) - 1
    }
}

async fn close_when_idle(client: std::sync::Weak<Client>) {
    loop {
        sleep(IDLE_INTERVAL).await;
        let mut pool = POOL.lock();
        let is_ours = |entry: &Entry| Arc::as_ptr(&entry.client) == client.as_ptr();
        let Some(index) = pool.iter().position(is_ours) else { return };
        let is_idle = pool[index].users() == 0;
        if is_idle && pool[index].was_idle {
            pool.swap_remove(index);
            return;
        }
        pool[index].was_idle = is_idle;
    }
}
