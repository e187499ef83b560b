"""Works on the queues of the RabbitMQ at AMQP_URL.

queues.py declare QUEUE...   makes each, with its retry queue and its dead-letter queue
queues.py publish QUEUE...   sends 5 messages a second to each, until it is ended
queues.py count QUEUE...     prints how many messages wait in each
"""

import itertools
import json
import os
import sys
import time

import pika

MESSAGES_A_SECOND = 5
RETRY_AFTER_MS = 2000


def declare(channel, queues):
    def leads_to(queue):
        return {"x-dead-letter-exchange": "", "x-dead-letter-routing-key": queue}

    for queue in queues:
        channel.queue_declare(queue, arguments=leads_to(f"{queue}.retry"))
        channel.queue_declare(f"{queue}.retry", arguments={**leads_to(queue), "x-message-ttl": RETRY_AFTER_MS})
        channel.queue_declare(f"{queue}.dead")


def publish(channel, queues):
    began = time.monotonic()
    for number in itertools.count():
        channel.connection.sleep(max(0, began + number / MESSAGES_A_SECOND - time.monotonic()))
        for queue in queues:
            channel.basic_publish("", queue, json.dumps({"order": number, "note": "x" * 200}))


def count(channel, queues):
    for queue in queues:
        print(channel.queue_declare(queue, passive=True).method.message_count)


if __name__ == "__main__":
    command = {"declare": declare, "publish": publish, "count": count}[sys.argv[1]]
    with pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])) as broker:
        command(broker.channel(), sys.argv[2:])
