//! The addresses that may not be dialled. Whoever writes a resource chooses where towline connects.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    str::FromStr,
};

use ipnet::IpNet;

use super::Fault;
use crate::{
    api::Reason,
    endpoint::{Host, HostPort},
};

/// Link-local ranges, and the metadata services of AWS, Google, Azure, Alibaba and Oracle that lie outside them.
pub const DEFAULT_DENIED: &str =
    "169.254.0.0/16,fe80::/10,fd00:ec2::/32,fd20:ce::254/128,168.63.129.16/32,100.100.100.200/32,192.0.0.192/32";

#[derive(Clone, Debug, Default)]
pub struct Guard {
    denied: Vec<IpNet>,
}

impl FromStr for Guard {
    type Err = String;

    fn from_str(list: &str) -> Result<Guard, String> {
        let network = |text: &str| {
            let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            parsed.map_err(|_| format!("{text:?} is not a network; write one as 10.0.0.0/8"))
        };
        let entries = list.split(',').map(str::trim).filter(|text| !text.is_empty());
        Ok(Guard { denied: entries.map(network).collect::<Result<_, _>>()? })
    }
}

impl Guard {
    pub fn denying_all() -> Guard {
        Guard { denied: vec![IpNet::V4(Default::default()), IpNet::V6(Default::default())] }
    }

    pub fn allows(&self, ip: IpAddr) -> bool {
        let reached = reached(ip);
        !self.denied.iter().any(|network| network.contains(&ip) || network.contains(&reached))
    }

    /// Those of the server's addresses that may be dialled, of which there must be one.
    pub(super) fn allowed(&self, server: &HostPort, mut ips: Vec<IpAddr>) -> Result<Vec<SocketAddr>, Fault> {
        ips.retain(|ip| self.allows(*ip));
        if ips.is_empty() {
            return Err(denied(&server.host));
        }
        Ok(ips.into_iter().map(|ip| SocketAddr::new(ip, server.port)).collect())
    }

    /// Behind a proxy, a name is the proxy's to resolve, but an address can still be refused.
    pub(super) fn check_literal(&self, host: &Host) -> Result<(), Fault> {
        match host {
            Host::Ip(ip) if !self.allows(*ip) => Err(denied(host)),
            _ => Ok(()),
        }
    }
}

fn denied(host: &Host) -> Fault {
    Fault::new(Reason::NotAllowed, format!("{host} is in a network that --deny-networks forbids; name another address"))
}

/// Where a connection to `ip` really ends.
fn reached(ip: IpAddr) -> IpAddr {
    match ip.to_canonical() {
        IpAddr::V4(ip) if ip.is_unspecified() => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(ip) if ip.is_unspecified() => Ipv6Addr::LOCALHOST.into(),
        // NAT64 carries an IPv4 address in the last 32 bits.
        IpAddr::V6(ip) if ip.segments()[..2] == [0x64, 0xff9b] => Ipv4Addr::from_bits(ip.to_bits() as u32).into(),
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(denied: &str, ip: &str) -> bool {
        denied.parse::<Guard>().unwrap().allows(ip.parse().unwrap())
    }

    #[test]
    fn the_default_denies_metadata_services_in_any_spelling() {
        for ip in ["169.254.169.254", "::ffff:169.254.169.254", "64:ff9b::a9fe:a9fe", "fd00:ec2::254", "fe80::1"] {
            assert!(!allows(DEFAULT_DENIED, ip), "{ip}");
        }
        for ip in ["10.0.0.1", "127.0.0.1", "2001:db8::1"] {
            assert!(allows(DEFAULT_DENIED, ip), "{ip}");
        }
    }

    #[test]
    fn the_unspecified_address_counts_as_loopback() {
        for ip in ["0.0.0.0", "::", "::ffff:0.0.0.0"] {
            assert!(!allows("127.0.0.0/8, ::1", ip), "{ip}");
        }
    }

    #[test]
    fn an_empty_list_denies_nothing_and_a_bad_one_is_refused() {
        assert!(allows("", "169.254.0.1"));
        assert!("10.0.0.0/33".parse::<Guard>().is_err());
    }
}
