//! Reading a process's CPU and memory, and printing figures.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpStream,
    thread::sleep,
    time::{Duration, Instant},
};

use jiff::Timestamp;

use crate::support::{operator::metric, server::Server};

pub const INTERVAL: Duration = Duration::from_secs(10);

fn field(path: &str, name: &str) -> String {
    let text = fs::read_to_string(path).unwrap();
    text.lines()
        .find_map(|line| line.strip_prefix(name))
        .unwrap_or(": unknown")
        .split_once(':')
        .unwrap()
        .1
        .trim()
        .into()
}

pub fn hardware() -> String {
    let cores = std::thread::available_parallelism().unwrap();
    format!("{cores} cores of {}, {}", field("/proc/cpuinfo", "model name"), field("/proc/meminfo", "MemTotal"))
}

/// The time for which a virtual machine's cores were ready to run, but its host ran something else.
pub fn stolen_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/stat").unwrap();
    stat.split_whitespace().nth(8).unwrap().parse::<f64>().unwrap() / 100.0
}

/// The time for which the machine's cores have had nothing to do, added up.
pub fn idle_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/stat").unwrap();
    stat.split_whitespace().nth(4).unwrap().parse::<f64>().unwrap() / 100.0
}

pub fn folder_of(server: &Server) -> String {
    format!("/proc/{}", server.pid().as_raw_nonzero())
}

/// User and system time, of a process or of `/proc/thread-self`.
pub fn cpu_seconds(folder: &str) -> f64 {
    let stat = fs::read_to_string(format!("{folder}/stat")).unwrap();
    let ticks = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    ticks.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}

/// `VmRSS` now, or `VmHWM`, the most that it has been.
pub fn mebibytes(server: &Server, name: &str) -> f64 {
    let kilobytes = field(&format!("{}/status", folder_of(server)), name);
    kilobytes.trim_end_matches(" kB").parse::<f64>().unwrap() / 1024.0
}

/// How many pings have begun, and how many of them within 1 s of their time. It reads only the top of a scrape.
pub fn pings(port: u16) -> (f64, f64) {
    let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    write!(socket, "GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    let mut top = String::new();
    for line in BufReader::new(socket).lines().map(Result::unwrap).filter(|line| line.starts_with("towline_ping_lag")) {
        top += &format!("{line}\n");
        if line.starts_with("towline_ping_lag_seconds_count") {
            break;
        }
    }
    let sample = |name, labels| metric(&top, name, labels).unwrap();
    (sample("towline_ping_lag_seconds_count", &[]), sample("towline_ping_lag_seconds_bucket", &[("le", "1")]))
}

/// Reads a whole scrape in this encoding, and returns its size.
pub fn scrape(port: u16, encoding: &str) -> u64 {
    let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    write!(socket, "GET /metrics HTTP/1.0\r\nAccept-Encoding: {encoding}\r\n\r\n").unwrap();
    std::io::copy(&mut socket, &mut std::io::sink()).unwrap()
}

pub struct Window {
    pub microseconds_a_ping: f64,
    pub pings: f64,
    pub on_time: f64,
}

/// Watches towline for some intervals, with one scrape in each.
pub fn window(towline: &Server, intervals: u32) -> Window {
    let (before, cpu, began) = (pings(towline.port), cpu_seconds(&folder_of(towline)), Instant::now());
    for interval in 1..=intervals {
        scrape(towline.port, "identity");
        sleep((began + INTERVAL * interval).saturating_duration_since(Instant::now()));
    }
    let (cpu, after) = (cpu_seconds(&folder_of(towline)) - cpu, pings(towline.port));
    let pings = after.0 - before.0;
    Window { microseconds_a_ping: cpu * 1e6 / pings, pings, on_time: after.1 - before.1 }
}

/// Prints a figure, and returns its median.
pub fn figure(what: &str, unit: &str, mut runs: [f64; 3]) -> f64 {
    runs.sort_by(f64::total_cmp);
    let digits = match runs[1] {
        ..10.0 => 2,
        ..100.0 => 1,
        _ => 0,
    };
    println!("{what:<66} {:>8.digits$} {unit:<4} ({:.digits$} to {:.digits$})", runs[1], runs[0], runs[2]);
    runs[1]
}

pub fn target(what: &str, met: bool) {
    println!("  {}: {what}", if met { "met" } else { "MISSED" });
}

/// Polls once a second, for much longer than a test would.
pub fn until(what: &str, mut test: impl FnMut() -> bool) {
    let began = Instant::now();
    while !test() {
        assert!(began.elapsed() < Duration::from_secs(1200), "gave up waiting for {what}");
        sleep(Duration::from_secs(1));
    }
}

/// The seconds from `began` until `test` holds, to within 25 ms.
pub fn seconds_until(began: Timestamp, mut test: impl FnMut() -> bool) -> f64 {
    loop {
        let is_done = test();
        let seconds = Timestamp::now().duration_since(began).as_secs_f64();
        if is_done {
            return seconds;
        }
        assert!(seconds < 600.0, "gave up waiting");
        sleep(Duration::from_millis(25));
    }
}

/// Three runs at once, for what shares little and spends its time waiting.
pub fn side_by_side<T: Send>(run: impl Fn() -> T + Sync) -> [T; 3] {
    std::thread::scope(|scope| [(); 3].map(|()| scope.spawn(&run)).map(|run| run.join().unwrap()))
}

/// Calls `work` for each number, on 32 threads.
pub fn in_parallel(numbers: std::ops::Range<usize>, work: impl Fn(usize) + Sync) {
    let numbers = std::sync::Mutex::new(numbers);
    let next = || numbers.lock().unwrap().next();
    std::thread::scope(|scope| (0..32).for_each(|_| drop(scope.spawn(|| std::iter::from_fn(next).for_each(&work)))));
}

/// Runs this program again on a node, with one argument.
pub fn run_on_the_node(argument: &str) {
    let mut node = std::process::Command::new(crate::support::repository("scripts/node/run.sh"));
    let status = node.arg(std::env::current_exe().unwrap()).arg(argument).status().unwrap();
    assert!(status.success(), "the run on the node failed");
}
