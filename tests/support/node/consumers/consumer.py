"""An ordinary queue consumer, which knows nothing of towline. For each message it calls an API and writes a row.

A message that fails goes to a retry queue, from which RabbitMQ returns it 2 s later. So it holds up no other message,
and its count of tries outlasts this process. After the fifth try it goes to the dead-letter queue.
"""

import http.client
import os
import signal
import time
import urllib.parse

import pika
import prometheus_client
import psycopg2

TRIES = 5
ATTEMPTS = prometheus_client.Counter("consumer_attempts", "Tries of a message", ["queue"])
FAILURES = prometheus_client.Counter("consumer_failures", "Tries that failed", ["queue"])


class Consumer:
    def __init__(self):
        self.queue = os.environ["QUEUE"]
        self.attempts = ATTEMPTS.labels(self.queue)
        self.failures = FAILURES.labels(self.queue)
        self.database = None
        self.is_ending = False

    def call_api(self, body):
        api = http.client.HTTPConnection(urllib.parse.urlsplit(os.environ["BILLING_API_URL"]).netloc, timeout=5)
        try:
            api.request("POST", "/charges", body)
            status = api.getresponse().status
        finally:
            api.close()
        if status != 200:
            raise OSError(f"the API answered {status}")

    def write(self, body):
        if self.database is None or self.database.closed:
            # libpq reads PGHOST, PGPASSWORD and the rest.
            self.database = psycopg2.connect("", connect_timeout=5)
            self.database.autocommit = True
        with self.database.cursor() as cursor:
            cursor.execute("INSERT INTO orders (queue, body) VALUES (%s, %s)", (self.queue, body.decode()))

    def handle(self, channel, delivery, properties, body):
        self.attempts.inc()
        try:
            self.call_api(body)
            self.write(body)
        except (OSError, http.client.HTTPException, psycopg2.Error) as error:
            self.failures.inc()
            print(f"failed: {error}".splitlines()[0])
            deaths = (properties.headers or {}).get("x-death", [])
            tries = 1 + sum(death["count"] for death in deaths if death["reason"] == "rejected")
            if tries < TRIES:
                channel.basic_reject(delivery.delivery_tag, requeue=False)
                return
            channel.basic_publish("", f"{self.queue}.dead", body)
        channel.basic_ack(delivery.delivery_tag)

    def consume(self):
        with pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])) as broker:
            channel = broker.channel()
            channel.basic_qos(prefetch_count=10)
            channel.basic_consume(self.queue, self.handle)
            while not self.is_ending:
                broker.process_data_events(time_limit=0.2)

    def end(self, *_):
        self.is_ending = True

    def run(self):
        signal.signal(signal.SIGTERM, self.end)
        prometheus_client.start_http_server(8000)
        while not self.is_ending:
            try:
                self.consume()
            except pika.exceptions.AMQPError as error:
                print(f"lost the broker: {error!r}")
                time.sleep(1)


if __name__ == "__main__":
    Consumer().run()
