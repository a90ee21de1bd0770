//! A faulty HTTP proxy on loopback, to put between a bucket's client and its server.
//!
//! A rule sees each request and picks its fault. The file needs only `std`, so that any test can
//! include it with `#[path]`.

#![allow(dead_code, reason = "each test binary that includes this uses a part of it")]

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

/// What becomes of one request.
#[derive(Clone, Debug)]
pub enum Fault {
    /// It is passed on, and so is its answer.
    None,
    /// It is answered with 503 and never reaches the server.
    Unavailable,
    /// It is answered with this status, these header lines and this body.
    Answer(u16, &'static [&'static str], String),
    /// The connection is closed half-way through the request's body.
    CutRequest,
    /// The connection is closed half-way through the answer's body.
    CutAnswer,
    /// The server carries it out, but the connection is closed before any answer.
    LoseAnswer,
    /// Nothing happens until the client hangs up.
    Stall,
    /// Half of the answer's body arrives, and then nothing until the client hangs up.
    StallAnswer,
    /// The answer arrives in twenty steps, with this pause before each.
    TrickleAnswer(Duration),
    /// The request's body is taken 32 KiB at a time, with this pause before each step.
    TrickleRequest(Duration),
}

/// The head of a request.
#[derive(Clone, Debug)]
pub struct Request {
    /// How many came before it.
    pub number: usize,
    pub method: String,
    /// The path and query.
    pub target: String,
    headers: Vec<(String, String)>,
}

/// Stops listening when dropped.
pub struct Proxy {
    address: SocketAddr,
    state: Arc<State>,
}

type Rule = Box<dyn FnMut(&Request) -> Fault + Send>;

struct State {
    server: Option<SocketAddr>,
    rule: Mutex<Rule>,
    requests: Mutex<Vec<Request>>,
    stopped: AtomicBool,
}

impl Proxy {
    /// Passes everything on to `endpoint`, such as `http://127.0.0.1:8333`, until a rule is set.
    pub fn start(endpoint: &str) -> Self {
        let server = endpoint.trim_start_matches("http://").trim_end_matches('/');
        let server: SocketAddr = server.parse().expect("an endpoint like http://127.0.0.1:8333");
        assert!(server.ip().is_loopback(), "tests stay on loopback");
        Self::listen(Some(server))
    }

    /// Has no server behind it, so it hangs up on whatever its rule does not answer.
    pub fn without_server() -> Self {
        Self::listen(None)
    }

    pub fn endpoint(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn set_rule(&self, rule: impl FnMut(&Request) -> Fault + Send + 'static) {
        *self.state.rule.lock().unwrap() = Box::new(rule);
    }

    /// Gives `fault` to every request from now on. Any but [`Fault::None`] is a store staying down.
    pub fn always(&self, fault: Fault) {
        self.set_rule(move |_| fault.clone());
    }

    /// Gives `fault` to the first request that `matches`, and passes on all others.
    pub fn once(&self, fault: Fault, matches: impl Fn(&Request) -> bool + Send + 'static) {
        let mut fault = Some(fault);
        self.set_rule(move |request| fault.take_if(|_| matches(request)).unwrap_or(Fault::None));
    }

    /// Every request so far.
    pub fn requests(&self) -> Vec<Request> {
        self.state.requests.lock().unwrap().clone()
    }

    fn listen(server: Option<SocketAddr>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let state = Arc::new(State {
            server,
            rule: Mutex::new(Box::new(|_| Fault::None)),
            requests: Mutex::default(),
            stopped: AtomicBool::new(false),
        });
        let shared = state.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if shared.stopped.load(Ordering::SeqCst) {
                    break;
                }
                let state = shared.clone();
                // A client may hang up at any point, which is no failure of the proxy.
                thread::spawn(move || state.serve(&client).and(client.shutdown(Shutdown::Both)));
            }
        });
        Self { address, state }
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.stopped.store(true, Ordering::SeqCst);
        // Wakes the listener.
        let _ = TcpStream::connect(self.address);
    }
}

impl Request {
    /// `name` is in lower case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(found, _)| found == name).map(|(_, value)| value.as_str())
    }

    pub fn is_part(&self) -> bool {
        self.method == "PUT" && self.target.contains("partNumber=")
    }

    pub fn is_completion(&self) -> bool {
        self.method == "POST" && self.target.contains("uploadId=")
    }

    fn read(client: &mut impl BufRead) -> io::Result<Self> {
        let mut lines = client.lines();
        let first = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
        let mut words = first.split(' ').map(String::from);
        let (method, target) = words.next().zip(words.next()).ok_or(io::ErrorKind::InvalidData)?;
        let mut headers = Vec::new();
        for line in lines {
            let line = line?;
            let Some((name, value)) = line.split_once(':') else { break };
            headers.push((name.to_ascii_lowercase(), value.trim().into()));
        }
        Ok(Self { number: 0, method, target, headers })
    }
}

impl State {
    /// Serves one request a connection, so that an answer ends where its connection does.
    fn serve(&self, mut client: &TcpStream) -> io::Result<()> {
        let mut incoming = BufReader::new(client);
        let mut request = Request::read(&mut incoming)?;
        let mut requests = self.requests.lock().unwrap();
        request.number = requests.len();
        requests.push(request.clone());
        drop(requests);
        let fault = self.rule.lock().unwrap()(&request);

        let len = request.header("content-length").map_or(0, |len| len.parse().unwrap());
        let mut body = incoming.take(len);
        let answer = match fault {
            Fault::Unavailable => Some(canned(503, &[], "<Error><Code>SlowDown</Code></Error>")),
            Fault::Answer(status, headers, ref body) => Some(canned(status, headers, body)),
            _ => None,
        };
        if let Some(answer) = answer {
            discard(body)?;
            return client.write_all(answer.as_bytes());
        }
        match fault {
            Fault::CutRequest => return discard(body.take(len / 2)),
            Fault::Stall => return discard(client),
            _ => {}
        }

        let mut received = Vec::new();
        if let Fault::TrickleRequest(pause) = fault {
            while body.by_ref().take(32 << 10).read_to_end(&mut received)? > 0 {
                thread::sleep(pause);
            }
        }
        let answer = self.forward(&request, &mut received.chain(body))?;
        let head_len = answer.windows(4).position(|end| end == b"\r\n\r\n").map_or(0, |at| at + 4);
        let first_half = &answer[..head_len.midpoint(answer.len())];
        match fault {
            Fault::LoseAnswer => Ok(()),
            Fault::CutAnswer => client.write_all(first_half),
            Fault::StallAnswer => client.write_all(first_half).and_then(|()| discard(client)),
            Fault::TrickleAnswer(pause) => {
                answer.chunks(answer.len() / 20 + 1).try_for_each(|step| {
                    thread::sleep(pause);
                    client.write_all(step)
                })
            }
            _ => client.write_all(&answer),
        }
    }

    fn forward(&self, request: &Request, body: &mut impl Read) -> io::Result<Vec<u8>> {
        let mut server = TcpStream::connect(self.server.ok_or(io::ErrorKind::NotConnected)?)?;
        let mut head = format!("{} {} HTTP/1.1\r\n", request.method, request.target);
        for (name, value) in request.headers.iter().filter(|(name, _)| name != "connection") {
            head += &format!("{name}: {value}\r\n");
        }
        server.write_all((head + "connection: close\r\n\r\n").as_bytes())?;
        let sent = io::copy(body, &mut server)?;
        if request.header("content-length").is_some_and(|len| len != sent.to_string()) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut answer = Vec::new();
        server.read_to_end(&mut answer)?;
        Ok(answer)
    }
}

fn canned(status: u16, headers: &[&str], body: &str) -> String {
    let headers: String = headers.iter().map(|line| format!("{line}\r\n")).collect();
    let len = body.len();
    format!(
        "HTTP/1.1 {status} \r\n{headers}content-length: {len}\r\nconnection: close\r\n\r\n{body}"
    )
}

fn discard(mut source: impl Read) -> io::Result<()> {
    io::copy(&mut source, &mut io::sink()).map(drop)
}
