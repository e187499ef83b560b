//! Connections: TLS, and the bounds on their number and their time. Each carries one request.

use std::{convert::Infallible, io, sync::Arc, time::Duration};

use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use super::{
    Api, Certificate,
    error::Error,
    handle,
    limits::{CLIENT_TIME, MOST_CLIENTS, Seat},
};

const LARGEST_HEAD: usize = 64 << 10;
const LINGER: Duration = Duration::from_secs(1);
const DRAIN: Duration = Duration::from_secs(5);
/// The first byte of a TLS connection.
const HANDSHAKE: u8 = 0x16;

pub struct Server {
    listener: TcpListener,
    certificate: Certificate,
    api: Arc<Api>,
    seats: Arc<Semaphore>,
}

impl Server {
    pub fn new(listener: TcpListener, certificate: Certificate, api: Api) -> Server {
        Server { listener, certificate, api: Arc::new(api), seats: Arc::new(Semaphore::new(MOST_CLIENTS as usize)) }
    }

    /// Accepts until it is dropped.
    pub async fn serve(&self) {
        tokio::join!(self.accept(), self.certificate.follow());
    }

    /// Closes the port, and lets the requests in hand finish, since some make several writes.
    pub async fn drain(self) {
        drop(self.listener);
        let _ = timeout(DRAIN, self.seats.acquire_many(MOST_CLIENTS)).await;
    }

    async fn accept(&self) {
        while let Ok(seat) = self.seats.clone().acquire_owned().await {
            let Ok((socket, _)) = self.listener.accept().await else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let (tls, api, seat) = (self.certificate.acceptor(), self.api.clone(), Arc::new(seat));
            tokio::spawn(async move {
                let mut socket = socket;
                let _ = timeout(api.settings.timeout + 3 * CLIENT_TIME, converse(&mut socket, tls, &api, &seat)).await;
                // Closing with a refused body unread would reset the connection, and the client could lose the reply.
                let _ = socket.shutdown().await;
                let _ = timeout(LINGER, tokio::io::copy(&mut socket.take(16 << 20), &mut tokio::io::sink())).await;
            });
        }
    }
}

async fn converse(socket: &mut TcpStream, tls: TlsAcceptor, api: &Arc<Api>, seat: &Seat) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let greet = async move {
        let mut first = [0];
        if socket.peek(&mut first).await? == 1 && first != [HANDSHAKE] {
            let body = Error::bad("this port speaks TLS; use https://").body().to_string();
            let head = "HTTP/1.1 400 Bad Request\r\ncontent-type: application/json\r\nconnection: close\r\n";
            socket.write_all(format!("{head}content-length: {}\r\n\r\n{body}", body.len()).as_bytes()).await?;
            return Err(io::ErrorKind::InvalidData.into());
        }
        tls.accept(socket).await
    };
    let stream = timeout(CLIENT_TIME, greet).await??;
    let service = service_fn(|request| {
        let (api, seat) = (api.clone(), seat.clone());
        async move { Ok::<_, Infallible>(handle::answer(api, seat, request).await) }
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(CLIENT_TIME).max_buf_size(LARGEST_HEAD).keep_alive(false);
    http.serve_connection(TokioIo::new(stream), service).await.map_err(io::Error::other)
}
