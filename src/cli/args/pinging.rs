//! The flags that `run` and `watch` share: limits on pings, the brake, and the metrics.

use std::sync::Arc;

use anyhow::Result;
use clap::{ArgAction, builder::BoolishValueParser, value_parser};

use crate::{
    metrics,
    metrics::Metrics,
    monitor::{BrakeSettings, Limits, Pingers},
    net::Network,
};

/// A flag that is given as `--flag`, `--flag=true` or `--flag=false`.
pub trait Switch {
    fn switch(self, default: bool) -> Self;
}

impl Switch for clap::Arg {
    fn switch(self, default: bool) -> clap::Arg {
        let arg = self.action(ArgAction::Set).num_args(0..=1).require_equals(true).default_missing_value("true");
        let arg = arg.value_parser(BoolishValueParser::new()).hide_possible_values(true).value_name("BOOL");
        arg.required(false).default_value(if default { "true" } else { "false" })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Pings")]
pub struct PingArgs {
    /// How many pings may be in flight to one host and port; the others wait their turn
    #[arg(long, env = "TOWLINE_MAX_PINGS_PER_HOST", value_name = "N", default_value = "16")]
    #[arg(value_parser = value_parser!(u32).range(1..=1_000_000))]
    max_pings_per_host: u32,
    /// How many pings may be in flight in all
    #[arg(long, env = "TOWLINE_MAX_PINGS", value_name = "N", default_value = "4096")]
    #[arg(value_parser = value_parser!(u32).range(1..=1_000_000))]
    max_pings: u32,
    /// Mass-failure protection: mark nothing Down while most hosts on the same network path fail together
    #[arg(long, env = "TOWLINE_BRAKE", switch = true)]
    brake: bool,
    /// The brake engages if more than this share of the other hosts fail too
    #[arg(long, env = "TOWLINE_BRAKE_THRESHOLD", value_name = "PERCENT", default_value = "50")]
    #[arg(value_parser = value_parser!(u8).range(0..100))]
    brake_threshold: u8,
    /// With fewer other hosts than this, the brake does not engage
    #[arg(long, env = "TOWLINE_BRAKE_MIN_WITNESSES", value_name = "N", default_value = "3")]
    #[arg(value_parser = value_parser!(u16).range(1..=1000))]
    brake_min_witnesses: u16,
    /// Give each resource its own towline_ping_duration_seconds, at 16 more series each
    #[arg(long, env = "TOWLINE_HISTOGRAM_PER_RESOURCE", switch = false)]
    histogram_per_resource: bool,
    /// Export only the series that the chart's alerts need: one for a healthy http resource, and not eleven
    #[arg(long, env = "TOWLINE_ALERT_METRICS_ONLY", switch = false)]
    alert_metrics_only: bool,
}

impl PingArgs {
    pub fn pingers(&self, network: Network) -> Result<Arc<Pingers>> {
        let limits = Limits::new(self.max_pings as usize, self.max_pings_per_host as usize);
        let brake =
            BrakeSettings { least_witnesses: self.brake_min_witnesses.into(), percent: self.brake_threshold.into() };
        let settings = metrics::Settings {
            histogram_per_resource: self.histogram_per_resource,
            alerts_only: self.alert_metrics_only,
        };
        Ok(Pingers::new(network, Metrics::new(settings)?, limits, self.brake.then_some(brake)))
    }
}
