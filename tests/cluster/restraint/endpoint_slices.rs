//! For a host that is a Service, its EndpointSlices are a second observer.

use std::{
    io::ErrorKind,
    net::{TcpListener, TcpStream},
    time::Duration,
};

use super::{fleet::*, *};

/// A listener whose queue is full, so that the kernel drops each further attempt to connect.
struct BlackHole {
    _listener: TcpListener,
    _queued: Vec<TcpStream>,
}

impl BlackHole {
    fn at(address: &str, port: u16) -> BlackHole {
        let listener = TcpListener::bind((address, port)).unwrap();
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

#[test]
fn a_time_out_on_the_way_to_ready_endpoints_stops_nothing_until_they_go_or_a_ping_is_forced() {
    let mut fleet = Fleet::empty(&["--stop-after=0s"]);
    for i in fleet.add_services(2) {
        fleet.shop.patch(&connection(i), json!({"spec": {"connectTimeout": "1s"}}));
    }
    fleet.are_up(0..2);
    let _black_hole = BlackHole::at("127.0.0.3", fleet.endpoint.port);
    fleet.set_addresses(0..2, &["127.0.0.3"]);
    for i in 0..2 {
        let status = fleet.shop.turns(&connection(i), "Unknown", "LocalFault");
        assert!(status["conditions"][0]["message"].as_str().unwrap().contains("has ready endpoints"), "{status}");
        is_held_back(&fleet.shop, &fleet.operator, &dependent(i), "LocalFault");
    }

    fleet.set_ready(0, false);
    fleet.ping_fails(1, &["--force"]);
    fleet.are_stopped(0..2);
    for i in 0..2 {
        fleet.shop.turns(&connection(i), "Down", "Timeout");
    }
}

#[test]
fn a_service_that_loses_its_pods_stops_its_dependents_though_the_brake_is_engaged() {
    let mut fleet = Fleet::empty(&[]);
    fleet.add_services(6);
    fleet.endpoint.set(false);
    fleet.are_held_by_the_brake(0..6);

    fleet.set_ready(0, false);
    fleet.are_stopped(0..1);
    fleet.are_held_by_the_brake(1..6);
    fleet.were_left_alone(1..6);
}

#[test]
fn services_that_all_lose_their_pods_at_once_do_not_engage_the_brake() {
    let mut fleet = Fleet::empty(&[]);
    for i in fleet.add_services(6) {
        fleet.set_ready(i, false);
    }
    fleet.endpoint.set(false);
    fleet.are_stopped(0..6);
    fleet.brake_becomes(false);
}
