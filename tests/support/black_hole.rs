//! A port to which no connection is ever made.

use std::{
    io::ErrorKind,
    net::{TcpListener, TcpStream},
    time::Duration,
};

/// A listener whose queue is full, so that the kernel drops each further attempt to connect.
pub struct BlackHole {
    _listener: TcpListener,
    _queued: Vec<TcpStream>,
}

impl BlackHole {
    pub fn at(address: &str, port: u16) -> BlackHole {
        let listener = super::wait_for("the port", || TcpListener::bind((address, port)));
        let mut queued = Vec::new();
        loop {
            match TcpStream::connect_timeout(&listener.local_addr().unwrap(), Duration::from_millis(200)) {
                Ok(socket) => queued.push(socket),
                Err(error) if error.kind() == ErrorKind::TimedOut => break,
                Err(error) => panic!("{error}"),
            }
        }
        BlackHole { _listener: listener, _queued: queued }
    }
}
