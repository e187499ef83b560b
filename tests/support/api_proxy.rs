//! A proxy before a real API server, which sees each of the operator's requests and can answer in the server's place.

use std::{
    io::{self, Write},
    net::{Shutdown, TcpStream},
    ops::Range,
    sync::{Arc, Mutex},
    time::Instant,
};

use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, pem::PemObject},
};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::{
    cluster::{Cluster, RELEASE},
    scripted::{Scripted, read_request},
};

/// From a request's first line to the bytes that answer it, unless the API server is to.
type Interceptor = Arc<dyn Fn(&str) -> Option<String> + Send + Sync>;

#[derive(Default)]
struct State {
    interceptor: Option<Interceptor>,
    requests: Vec<(Instant, String)>,
    /// The connection of each watch.
    watches: Vec<TcpStream>,
}

pub struct ApiProxy {
    state: Arc<Mutex<State>>,
    kubeconfig: NamedTempFile,
    _server: Scripted,
}

pub fn is_watch(request: &str) -> bool {
    request.contains("watch=true")
}

impl ApiProxy {
    pub fn before(cluster: &Cluster) -> ApiProxy {
        let port = cluster.port;
        let mut config: Value = serde_json::from_str(&cluster.kubeconfig_for(RELEASE, RELEASE, port)).unwrap();
        let tls = trusting(config["clusters"][0]["cluster"]["certificate-authority"].as_str().unwrap());
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        let server = Scripted::start(move |client| serve(client, port, &tls, &shared));

        config["clusters"][0]["cluster"] = json!({"server": format!("http://127.0.0.1:{}", server.port)});
        let mut kubeconfig = NamedTempFile::new().unwrap();
        write!(kubeconfig, "{config}").unwrap();
        ApiProxy { state, kubeconfig, _server: server }
    }

    /// The argument that sends an operator through it.
    pub fn flag(&self) -> String {
        format!("--kubeconfig={}", self.kubeconfig.path().display())
    }

    pub fn intercept(&self, interceptor: impl Fn(&str) -> Option<String> + Send + Sync + 'static) {
        self.state.lock().unwrap().interceptor = Some(Arc::new(interceptor));
    }

    /// Cuts the open watches, and gives this answer to each new one.
    pub fn break_watches(&self, answer: String) {
        self.intercept(move |request| is_watch(request).then(|| answer.clone()));
        self.cut_watches();
    }

    pub fn cut_watches(&self) {
        for watch in self.state.lock().unwrap().watches.drain(..) {
            let _ = watch.shutdown(Shutdown::Both);
        }
    }

    pub fn mend(&self) {
        self.intercept(|_| None);
    }

    /// The first line of each request since the last call.
    pub fn take_requests(&self) -> Vec<String> {
        self.state.lock().unwrap().requests.drain(..).map(|(_, line)| line).collect()
    }

    pub fn first_time_of(&self, test: impl Fn(&str) -> bool) -> Option<Instant> {
        self.state.lock().unwrap().requests.iter().find(|(_, line)| test(line)).map(|(at, _)| *at)
    }

    /// The first line of each request that came in this time, and has not been taken.
    pub fn requests_in(&self, time: Range<Instant>) -> Vec<String> {
        let state = self.state.lock().unwrap();
        state.requests.iter().filter(|(at, _)| time.contains(at)).map(|(_, line)| line.clone()).collect()
    }
}

impl Drop for ApiProxy {
    fn drop(&mut self) {
        self.cut_watches();
    }
}

fn trusting(authority: &str) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(CertificateDer::pem_file_iter(authority).unwrap().flatten());
    let builder = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    Arc::new(builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots).with_no_client_auth())
}

/// Serves one request, and closes the connection.
fn serve(mut client: TcpStream, port: u16, tls: &Arc<ClientConfig>, state: &Mutex<State>) -> io::Result<()> {
    let request = read_request(&mut client)?;
    let (line, rest) = request.split_once("\r\n").unwrap();
    let interceptor = {
        let mut state = state.lock().unwrap();
        state.requests.push((Instant::now(), line.to_owned()));
        if is_watch(line) {
            state.watches.push(client.try_clone()?);
        }
        state.interceptor.clone()
    };
    let served = match interceptor.and_then(|interceptor| interceptor(line)) {
        Some(answer) => client.write_all(answer.as_bytes()),
        None => forward(&format!("{line}\r\nconnection: close\r\n{rest}"), &mut client, port, tls),
    };
    let _ = client.shutdown(Shutdown::Both);
    served
}

fn forward(request: &str, client: &mut TcpStream, port: u16, tls: &Arc<ClientConfig>) -> io::Result<()> {
    let server = TcpStream::connect(("127.0.0.1", port))?;
    server.set_nodelay(true)?;
    client.set_nodelay(true)?;
    let session = ClientConnection::new(tls.clone(), "127.0.0.1".try_into().unwrap()).unwrap();
    let mut server = StreamOwned::new(session, server);
    server.write_all(request.as_bytes())?;
    io::copy(&mut server, client).map(drop)
}
