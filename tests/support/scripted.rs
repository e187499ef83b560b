//! Servers that do as they are told: for faults, and for vendors that cannot run here.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
};

use super::free_port;

/// Runs a script on each connection, until it is dropped.
pub struct Scripted {
    pub port: u16,
    stopping: Arc<AtomicBool>,
    acceptor: Option<JoinHandle<()>>,
}

impl Scripted {
    pub fn start(script: impl Fn(TcpStream) -> io::Result<()> + Send + Sync + 'static) -> Scripted {
        Scripted::on(free_port(), script)
    }

    pub fn on(port: u16, script: impl Fn(TcpStream) -> io::Result<()> + Send + Sync + 'static) -> Scripted {
        // A process that another test is starting holds a copy of the last listener for a moment.
        let listener = super::wait_for("the port", || TcpListener::bind(("127.0.0.1", port)));
        let (script, stopping) = (Arc::new(script), Arc::new(AtomicBool::new(false)));
        let stopped = stopping.clone();
        let acceptor = thread::spawn(move || {
            for socket in listener.incoming().flatten().take_while(|_| !stopped.load(Ordering::SeqCst)) {
                let script = script.clone();
                thread::spawn(move || script(socket));
            }
        });
        Scripted { port, stopping, acceptor: Some(acceptor) }
    }

    /// Takes connections and says nothing.
    pub fn silent() -> Scripted {
        Scripted::start(|mut socket| io::copy(&mut socket, &mut io::sink()).map(drop))
    }

    /// Answers each HTTP request with what `answer` makes of it, and keeps the requests.
    pub fn http(answer: impl Fn(&str) -> String + Send + Sync + 'static) -> (Scripted, Arc<Mutex<Vec<String>>>) {
        let requests = Arc::new(Mutex::new(Vec::new()));
        let seen = requests.clone();
        let server = Scripted::start(move |mut socket| {
            let request = read_request(&mut socket)?;
            seen.lock().unwrap().push(request.clone());
            socket.write_all(answer(&request).as_bytes())
        });
        (server, requests)
    }
}

impl Drop for Scripted {
    fn drop(&mut self) {
        self.stopping.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
        self.acceptor.take().unwrap().join().unwrap();
    }
}

/// One HTTP/1 request: its head, with the names of its headers in lower case, and its body.
pub fn read_request(socket: &mut impl Read) -> io::Result<String> {
    let (mut reader, mut request) = (BufReader::new(socket), String::new());
    while !request.ends_with("\r\n\r\n") {
        let mut line = String::new();
        if reader.read_line(&mut line)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let name = line.find(':').filter(|_| !request.is_empty()).unwrap_or(0);
        line[..name].make_ascii_lowercase();
        request += &line;
    }
    let length = request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;
    Ok(request + &String::from_utf8_lossy(&body))
}

/// `headers` are whole lines, each ending in CRLF.
pub fn reply(status: u16, headers: &str, body: &str) -> String {
    format!("HTTP/1.1 {status} X\r\n{headers}Content-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len())
}

/// An HTTP endpoint that a test turns off and on.
pub struct Switch {
    pub port: u16,
    server: Option<Scripted>,
}

impl Switch {
    pub fn on() -> Switch {
        let mut switch = Switch::off();
        switch.set(true);
        switch
    }

    pub fn off() -> Switch {
        Switch { port: free_port(), server: None }
    }

    pub fn set(&mut self, on: bool) {
        let serve = |mut socket: TcpStream| {
            read_request(&mut socket).and_then(|_| socket.write_all(reply(200, "", "").as_bytes()))
        };
        self.server = self.server.take().filter(|_| on).or_else(|| on.then(|| Scripted::on(self.port, serve)));
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }
}
