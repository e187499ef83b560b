//! A DNS server on loopback, so that no test asks the machine's.

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, UdpSocket},
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use hickory_resolver::proto::{
    op::{Message, ResponseCode},
    rr::{
        Name, RData, Record, RecordType,
        rdata::{CNAME, SRV, TXT},
    },
};

/// What the server does in place of answering.
#[derive(Clone, Copy, PartialEq)]
pub enum Trouble {
    Silence,
    ServerFailure,
    /// Every third lookup of an address fails, on its first try and on all the others.
    EveryThirdFails,
}

#[derive(Default)]
struct Zone {
    addresses: BTreeMap<String, Vec<Ipv4Addr>>,
    /// The name that each CNAME stands for.
    aliases: BTreeMap<String, String>,
    /// How many lookups there have been, and when the last began.
    lookups: Option<(usize, Instant)>,
    /// SRV and TXT records.
    others: Vec<(String, RData)>,
    trouble: Option<Trouble>,
}

impl Zone {
    /// The queries of one lookup come close together.
    fn count_lookup(&mut self) -> usize {
        let (count, began) = self.lookups.get_or_insert((1, Instant::now()));
        if began.elapsed() > Duration::from_millis(200) {
            *count += 1;
            *began = Instant::now();
        }
        *count
    }
}

pub struct Dns {
    /// For `--dns-server`.
    pub address: String,
    zone: Arc<Mutex<Zone>>,
}

impl Dns {
    pub fn start() -> Dns {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        let dns = Dns { address: socket.local_addr().unwrap().to_string(), zone: Arc::default() };
        let zone = Arc::downgrade(&dns.zone);
        thread::spawn(move || {
            let mut packet = [0; 1500];
            while let Some(zone) = zone.upgrade() {
                if let Ok((size, client)) = socket.recv_from(&mut packet)
                    && let Some(answer) = answer(&mut zone.lock().unwrap(), &packet[..size])
                {
                    let _ = socket.send_to(&answer, client);
                }
            }
        });
        dns
    }

    /// With no addresses, the name no longer exists.
    pub fn set(&self, name: &str, addresses: &[&str]) {
        let addresses = addresses.iter().map(|ip| ip.parse().unwrap()).collect();
        self.zone.lock().unwrap().addresses.insert(format!("{name}."), addresses);
    }

    pub fn add_alias(&self, name: &str, canonical: &str) {
        self.zone.lock().unwrap().aliases.insert(format!("{name}."), format!("{canonical}."));
    }

    pub fn add_server(&self, name: &str, host: &str, port: u16) {
        let record = RData::SRV(SRV::new(0, 0, port, Name::from_ascii(format!("{host}.")).unwrap()));
        self.zone.lock().unwrap().others.push((format!("{name}."), record));
    }

    pub fn add_text(&self, name: &str, text: &str) {
        self.zone
            .lock()
            .unwrap()
            .others
            .push((format!("{name}."), RData::TXT(TXT::try_from(text.to_owned()).unwrap())));
    }

    pub fn set_trouble(&self, trouble: Option<Trouble>) {
        self.zone.lock().unwrap().trouble = trouble;
    }
}

fn answer(zone: &mut Zone, packet: &[u8]) -> Option<Vec<u8>> {
    if zone.trouble == Some(Trouble::Silence) {
        return None;
    }
    let question = Message::from_vec(packet).unwrap();
    let query = question.queries[0].clone();
    let name = query.name().to_ascii().to_lowercase();
    let canonical = zone.aliases.get(&name).unwrap_or(&name).clone();
    let addresses = zone.addresses.get(&canonical).cloned().unwrap_or_default();
    let is_third = zone.count_lookup().is_multiple_of(3);
    let is_asked_for = |(owner, data): &&(String, RData)| *owner == name && data.record_type() == query.query_type();
    let others: Vec<_> = zone.others.iter().filter(is_asked_for).map(|(_, data)| data.clone()).collect();
    let mut answer = Message::response(question.metadata.id, question.metadata.op_code);
    if zone.trouble == Some(Trouble::ServerFailure) || (zone.trouble == Some(Trouble::EveryThirdFails) && is_third) {
        answer.metadata.response_code = ResponseCode::ServFail;
    } else if !others.is_empty() {
        answer.add_answers(others.into_iter().map(|data| Record::from_rdata(query.name().clone(), 3600, data)));
    } else if addresses.is_empty() {
        answer.metadata.response_code = ResponseCode::NXDomain;
    } else if query.query_type() == RecordType::A {
        let owner = Name::from_ascii(&canonical).unwrap();
        if canonical != name {
            answer.add_answer(Record::from_rdata(query.name().clone(), 3600, RData::CNAME(CNAME(owner.clone()))));
        }
        answer.add_answers(addresses.iter().map(|ip| Record::from_rdata(owner.clone(), 3600, RData::A((*ip).into()))));
    }
    answer.add_query(query);
    Some(answer.to_vec().unwrap())
}
