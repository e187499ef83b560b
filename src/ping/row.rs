//! A row of a family's `SCHEMES` table: a scheme, and what prepares its protocol.

use super::{Prepared, scheme::Scheme, setup::Setup};
use crate::api::Kind;

pub(super) const NO_PORT: u16 = 0;

type Prepare = fn(&mut Setup) -> Prepared;

pub(super) struct Row {
    pub scheme: Scheme,
    pub prepare: Prepare,
}

impl Row {
    pub const fn with_keep_open(mut self) -> Row {
        self.scheme.hands_over_session = true;
        self
    }

    pub const fn with_write_check(mut self) -> Row {
        self.scheme.checks_writes = true;
        self
    }

    pub const fn with_virtual_hosts(mut self) -> Row {
        self.scheme.names_its_host = true;
        self
    }
}

pub(super) const fn plain(name: &'static str, port: u16, prepare: Prepare) -> Row {
    let default_port = if port == NO_PORT { None } else { Some(port) };
    let scheme = Scheme {
        name,
        kind: Kind::Connection,
        default_port,
        tls: false,
        hands_over_session: false,
        checks_writes: false,
        names_its_host: false,
    };
    Row { scheme, prepare }
}

pub(super) const fn secure(name: &'static str, port: u16, prepare: Prepare) -> Row {
    let mut row = plain(name, port, prepare);
    row.scheme.tls = true;
    row
}

pub(super) const fn database(name: &'static str, port: u16, prepare: Prepare) -> Row {
    let mut row = plain(name, port, prepare);
    row.scheme.kind = Kind::Datasource;
    row
}
