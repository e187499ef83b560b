//! Asks a Sentinel where the master is, and pings that.

use super::{
    Session, judge,
    wire::{Login, Wire, not_redis},
};
use crate::{
    api::Reason,
    endpoint::{Host, HostPort},
    net::{Fault, Note, Probe},
    ping::{PingResult, Protocol},
};

pub struct Sentinels {
    pub servers: Vec<HostPort>,
    /// The Sentinels' own login, if the URL has one for them.
    pub login: Login,
    /// With none, the Sentinels must watch only one.
    pub master: Option<String>,
    pub session: Session,
}

impl Protocol for Sentinels {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        probe.any_server(&self.servers, |sentinel| self.follow(probe, sentinel)).await
    }
}

impl Sentinels {
    async fn follow(&self, probe: &Probe<'_>, sentinel: &HostPort) -> PingResult {
        let mut wire = Wire::open(probe, sentinel, self.session.tls).await?;
        let found = self.ask(probe, &mut wire).await;
        wire.quit(probe).await;
        let master = match found? {
            Ok(master) => master,
            // Many applications are given the Sentinels' password apart from the URL.
            Err(error)
                if !self.login.is_given() && ["NOAUTH", "WRONGPASS"].iter().any(|code| error.starts_with(code)) =>
            {
                return Err(Fault::lacking("the Sentinel wants a login of its own; give the option sentinel_password"));
            }
            Err(error) => return judge(probe, &error, true).map_err(|fault| fault.at("the Sentinel")),
        };
        probe.step(|| Note::new("the Sentinel names the master").quoting(&master));
        let pinged = self.session.run(probe, &master).await;
        pinged.map_err(|fault| fault.elsewhere("the master that the Sentinel names failed"))
    }

    /// Gives the master's address, or the Sentinel's error.
    async fn ask(&self, probe: &Probe<'_>, wire: &mut Wire) -> Result<Result<HostPort, String>, Fault> {
        if let Err(error) = wire.log_in(probe, &self.login).await? {
            return Ok(Err(error));
        }
        let command = match &self.master {
            Some(name) => vec!["SENTINEL", "get-master-addr-by-name", name],
            None => vec!["SENTINEL", "masters"],
        };
        let mut reply = wire.call(&command).await?;
        // Most charts give the Sentinels the master's password.
        if !self.login.is_given() && reply.as_ref().is_err_and(|error| error.starts_with("NOAUTH")) {
            reply = match wire.log_in(probe, &self.session.login).await? {
                Ok(()) => wire.call(&command).await?,
                Err(error) => Err(error),
            };
        }
        match reply {
            Ok(values) if self.master.is_some() => address(&values).map(Ok),
            Ok(values) => only_master(&values).map(Ok),
            Err(error) => Ok(Err(error)),
        }
    }
}

fn address(values: &[String]) -> Result<HostPort, Fault> {
    match values {
        [] => Err(Fault::bad_response("the Sentinel watches no master of that name; check the URL's path")),
        [host, port] => Ok(HostPort {
            host: Host::parse(host).map_err(|_| not_redis())?,
            port: port.parse().map_err(|_| not_redis())?,
        }),
        _ => Err(not_redis()),
    }
}

/// `values` are the names and values of each master's fields.
fn only_master(values: &[String]) -> Result<HostPort, Fault> {
    let fields = values.chunks_exact(2).filter(|pair| pair[0] == "ip" || pair[0] == "port");
    let found: Vec<_> = fields.map(|pair| pair[1].clone()).collect();
    if found.len() > 2 {
        let own =
            "spec.url: the Sentinel watches several masters; name one, as in redis+sentinel://example.com/mymaster";
        return Err(Fault::new(Reason::InvalidSpec, own));
    }
    address(&found)
}
