//! A TCP relay on loopback that counts bytes, and cuts or stalls connections on request.
//!
//! The file needs only `std`, so that any test can include it with `#[path]`.

#![allow(dead_code, reason = "each test binary that includes this uses a part of it")]

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    /// One connection is closed.
    Cut,
    /// One connection stays open, and passes nothing more in one direction.
    Stall,
    /// Every connection is closed, from then on.
    Gone,
}

pub struct Relay {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// In both directions.
    bytes: u64,
    connections: usize,
    /// Each with the count of bytes at which it happens.
    outages: VecDeque<(u64, Outage)>,
    is_stopped: bool,
}

impl Relay {
    pub fn start(server_port: u16) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = relay.state.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if state.lock().unwrap().is_stopped {
                    break;
                }
                state.lock().unwrap().connections += 1;
                let server = TcpStream::connect((Ipv4Addr::LOCALHOST, server_port)).unwrap();
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    let state = state.clone();
                    thread::spawn(move || {
                        // Either side may hang up at any point.
                        let _ = forward(&from, &to, &state);
                        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
                    });
                }
            }
        });
        relay
    }

    /// Plans `outages`, one after every further `interval` bytes.
    pub fn plan(&self, interval: usize, outages: &[Outage]) {
        let mut state = self.state.lock().unwrap();
        let counts = (state.bytes..).step_by(interval).skip(1);
        state.outages = counts.zip(outages.iter().copied()).collect();
    }

    /// How many planned outages have not happened yet.
    pub fn outages_left(&self) -> usize {
        self.state.lock().unwrap().outages.len()
    }

    pub fn bytes(&self) -> u64 {
        self.state.lock().unwrap().bytes
    }

    pub fn connections(&self) -> usize {
        self.state.lock().unwrap().connections
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.state.lock().unwrap().is_stopped = true;
        // Wakes the listener.
        let _ = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port));
    }
}

impl State {
    fn count(&mut self, len: usize) -> Option<Outage> {
        self.bytes += len as u64;
        let &(_, outage) = self.outages.front().filter(|(count, _)| *count <= self.bytes)?;
        if outage != Outage::Gone {
            self.outages.pop_front();
        }
        Some(outage)
    }
}

fn forward(mut from: &TcpStream, mut to: &TcpStream, state: &Mutex<State>) -> io::Result<()> {
    to.set_nodelay(true)?;
    let mut buffer = vec![0; 64 << 10];
    loop {
        let len = from.read(&mut buffer)?;
        let outage = state.lock().unwrap().count(len);
        match outage {
            None if len > 0 => to.write_all(&buffer[..len])?,
            Some(Outage::Stall) => return io::copy(&mut from, &mut io::sink()).map(drop),
            _ => return Ok(()),
        }
    }
}
