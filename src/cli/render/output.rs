//! Writing to the terminal, or to a pipe that may close.

use std::{
    io::{self, IsTerminal, Write},
    sync::atomic::{AtomicBool, Ordering},
};

use anyhow::Result;
use clap::ValueEnum;
use jiff::{Timestamp, tz::TimeZone};
use serde::Serialize;

use crate::api::State;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Text,
    Json,
    Yaml,
}

static CLOSED: AtomicBool = AtomicBool::new(false);

/// Whether nobody reads standard output any more.
pub fn is_closed() -> bool {
    CLOSED.load(Ordering::Relaxed)
}

/// A reader that has gone, as `head` does, is no error.
pub fn print(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => CLOSED.store(true, Ordering::Relaxed),
        other => other?,
    }
    Ok(())
}

/// Prints `value` as JSON or YAML, or else the text.
pub fn print_as(format: Format, value: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
    print(&match format {
        Format::Text => text(),
        Format::Json => serde_json::to_string_pretty(value)? + "\n",
        Format::Yaml => serde_yaml::to_string(value)?,
    })
}

/// Columns as kubectl sets them.
pub fn table<const N: usize>(lines: &[[String; N]]) -> String {
    let widths: [usize; N] =
        std::array::from_fn(|column| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0));
    let render = |line: &[String; N]| {
        let cells: String = line.iter().zip(widths).map(|(cell, width)| format!("{cell:<width$}   ")).collect();
        format!("{}\n", cells.trim_end())
    };
    lines.iter().map(render).collect()
}

/// In the zone of the user's machine.
pub fn local_time(time: Timestamp) -> String {
    time.to_zoned(TimeZone::system()).strftime("%F %T %Z").to_string()
}

pub fn complain(message: &str) {
    let _ = writeln!(io::stderr(), "towline: {message}");
}

#[derive(Clone, Copy)]
pub enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
    Cyan = 36,
    Dim = 2,
}

impl Colour {
    pub fn of(state: State) -> Colour {
        match state {
            State::Up => Colour::Green,
            State::Down => Colour::Red,
            State::Unknown => Colour::Yellow,
            State::Disabled => Colour::Dim,
        }
    }
}

/// What standard output can show.
#[derive(Clone, Copy)]
pub struct Style {
    pub terminal: bool,
    pub colour: bool,
}

impl Style {
    pub fn detect() -> Style {
        let terminal = io::stdout().is_terminal();
        let declined = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
            || std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        Style { terminal, colour: terminal && !declined }
    }

    pub fn paint(self, colour: Colour, text: &str) -> String {
        if self.colour { format!("\x1b[{}m{text}\x1b[0m", colour as u8) } else { text.to_owned() }
    }
}

/// One line on standard error that is written over, and wiped at the end. Only a terminal gets it.
pub struct Progress(bool);

impl Progress {
    pub fn new() -> Progress {
        Progress(io::stderr().is_terminal())
    }

    pub fn show(&self, text: &str) {
        if self.0 {
            let _ = write!(io::stderr(), "\r\x1b[K{text}");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.show("");
    }
}
