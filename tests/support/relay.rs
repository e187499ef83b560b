//! A relay to a port on loopback that can be cut off as a network is: in silence.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU16, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use super::{free_port, scripted::Scripted};

pub struct Relay {
    pub port: u16,
    cut: Arc<AtomicBool>,
    target: Arc<AtomicU16>,
    _server: Scripted,
}

impl Relay {
    pub fn to(port: u16) -> Relay {
        Relay::on(free_port(), port)
    }

    pub fn on(own_port: u16, port: u16) -> Relay {
        let cut = Arc::new(AtomicBool::new(false));
        let shared = cut.clone();
        let target = Arc::new(AtomicU16::new(port));
        let shared_target = target.clone();
        let server = Scripted::on(own_port, move |client| {
            let server = TcpStream::connect(("127.0.0.1", shared_target.load(SeqCst)))?;
            let (from, to, cut) = (client.try_clone()?, server.try_clone()?, shared.clone());
            thread::spawn(move || pass(from, to, &cut));
            pass(server, client, &shared)
        });
        Relay { port: server.port, cut, target, _server: server }
    }

    /// New connections go to this port.
    pub fn redirect(&self, port: u16) {
        self.target.store(port, SeqCst);
    }

    /// What is sent while it is cut off arrives late, when it is mended.
    pub fn set_cut(&self, cut: bool) {
        self.cut.store(cut, SeqCst);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.set_cut(false);
    }
}

fn pass(mut from: TcpStream, mut to: TcpStream, cut: &AtomicBool) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    to.set_nodelay(true)?;
    while let Ok(size @ 1..) = from.read(&mut buffer) {
        while cut.load(SeqCst) {
            thread::sleep(Duration::from_millis(20));
        }
        if to.write_all(&buffer[..size]).is_err() {
            break;
        }
    }
    to.shutdown(Shutdown::Both)
}
