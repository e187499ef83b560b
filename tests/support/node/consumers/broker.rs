//! RabbitMQ, with the consumers' queues and what fills them.

use std::process::Command;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::support::{
    PASSWORD,
    node::{ADDRESS, images::PYTHON, outside},
    rabbitmq::{self, RabbitMq},
    repository, run,
    server::Server,
};

pub struct Broker {
    _relay: Server,
    rabbitmq: RabbitMq,
}

impl Broker {
    pub fn start() -> Broker {
        let rabbitmq = rabbitmq::start();
        Broker { _relay: outside::expose(rabbitmq.server.port), rabbitmq }
    }

    /// For a Pod. It holds the password.
    pub fn url(&self) -> String {
        self.url_at(ADDRESS)
    }

    fn url_at(&self, host: &str) -> String {
        let password = utf8_percent_encode(PASSWORD, NON_ALPHANUMERIC);
        format!("amqp://app:{password}@{host}:{}/work", self.rabbitmq.server.port)
    }

    /// Makes the queues. Each gets 5 messages a second, until the producer that this returns is dropped.
    pub fn produce(&self, queues: &[String]) -> Server {
        run(self.queues("declare").args(queues));
        let mut publish = self.queues("publish");
        publish.args(queues);
        let mut producer = Server::new();
        producer.launch_with_no_port(publish);
        producer
    }

    #[allow(dead_code, reason = "for the benchmarks")]
    pub fn dead_letters(&self, queue: &str) -> u32 {
        self.count(&[&format!("{queue}.dead")])
    }

    /// The messages that wait for their first try, or for another.
    pub fn backlog(&self, queue: &str) -> u32 {
        self.count(&[queue, &format!("{queue}.retry")])
    }

    fn count(&self, queues: &[&str]) -> u32 {
        run(self.queues("count").args(queues)).lines().map(|line| line.parse::<u32>().unwrap()).sum()
    }

    fn queues(&self, verb: &str) -> Command {
        let mut command = Command::new(PYTHON);
        command.arg(repository("tests/support/node/consumers/queues.py")).arg(verb);
        command.env("AMQP_URL", self.url_at("127.0.0.1"));
        command
    }
}
