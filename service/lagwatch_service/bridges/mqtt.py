"""Subscribe to an MQTT broker, and acknowledge each stamped message only once the service has stored it."""

import hashlib
import os
import secrets
import socket
import ssl
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..phrases import quote
from .arrivals import Arrivals, Unstamped
from .base import KEY_PASSWORD, PASSWORD, USER, BridgeError, Outages, Request, Sink
from .payloads import Payload, read_payload

_SESSION_SECONDS = 7 * 86_400
"""For how long the broker is asked to keep messages for a bridge that is away."""
_UNACKNOWLEDGED = 1000
_KEEP_ALIVE_SECONDS = 15
_TURN_SECONDS = 0.005
"""The network loop's turn. Acknowledgements wait for the next."""
_BRIEF_SECONDS, _BRIEF_CONNECTIONS = 10.0, 3
"""So many connections in a row that end so soon are the sign of two clients with one id."""
_NO_TOPIC = "lagwatch/none"
"""Unsubscribing from this changes nothing and needs no rights, and the broker answers it in turn with its messages."""


def client_id(request: Request) -> str:
    """The same command on the same machine resumes the same session. Old brokers take only 23 characters."""
    machine = socket.gethostname()
    with suppress(OSError):  # small computers often leave the factory with one name
        machine += Path("/etc/machine-id").read_text(errors="replace")
    command = "\n".join([machine, request.destination, *sorted(request.names)])
    return request.client_id or "lagwatch" + hashlib.sha256(command.encode(errors="replace")).hexdigest()[:15]


def run(request: Request, sink: Sink) -> None:
    """Deliver readings until told to stop."""
    if not (request.names or request.listing):
        raise BridgeError("name the topics to take, such as 'plant/#'; --list shows those on offer")
    for topic in request.names:
        levels = topic.split("/")
        if not topic or "#" in levels[:-1] or any(len(level) > 1 and {*level} & {*"#+"} for level in levels):
            raise BridgeError(f"{quote(topic)} is no topic filter; + and # stand for whole levels, and # comes last")
    _Subscriber(request, sink).run()


class _Subscriber:
    def __init__(self, request: Request, sink: Sink) -> None:
        self._request, self._sink = request, sink
        self._is_secure = request.address.scheme == "mqtts"
        self._port = request.address.port or (8883 if self._is_secure else 1883)
        self._outages = Outages(request, sink, f"the broker at {request.host}:{self._port}")
        self._zone = ZoneInfo(request.time_zone) if request.time_zone else None
        self._is_version_5, self._was_connected = True, False
        self._refusal = ""
        self._arrivals = Arrivals(time.monotonic(), is_resumed=False)
        self._unstamped = Unstamped(sink)
        self._doubted: dict[tuple[str, str], None] = {}
        self._connected_at: float | None = None
        self._brief_connections = 0

    def run(self) -> None:
        while not self._request.stop.is_set():
            client, self._refusal = self._new_client(), ""
            try:
                self._connect(client)
                self._listen(client)
            except ssl.SSLCertVerificationError as error:
                raise BridgeError(
                    f"the broker's certificate is not trusted ({error.verify_message}); see --ca"
                ) from None
            except OSError as error:
                self._note_loss()
                if self._is_version_5 and self._refusal == "Unsupported protocol version":
                    self._is_version_5 = False
                elif self._refusal in ("Bad user name or password", "Not authorized") and not self._was_connected:
                    raise BridgeError(f"the broker refused the login; set {USER} and {PASSWORD}") from None
                else:
                    self._outages.failed(self._refusal or error)
            finally:
                client.disconnect()

    def _note_loss(self) -> None:
        if self._connected_at is None:
            return
        self._unstamped.lose(time.time())
        is_brief, self._connected_at = time.monotonic() - self._connected_at < _BRIEF_SECONDS, None
        self._brief_connections = self._brief_connections + 1 if is_brief else 0
        if self._brief_connections == _BRIEF_CONNECTIONS:
            self._sink.tell("The broker keeps hanging up, as it does if two bridges share an id; see --client-id.")

    def _new_client(self) -> paho.Client:
        request = self._request
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            "lagwatch" + secrets.token_hex(7) if request.listing else client_id(request),
            clean_session=None if self._is_version_5 else request.listing,
            protocol=paho.MQTTv5 if self._is_version_5 else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.username_pw_set(*request.login)
        if self._is_secure:
            client.tls_set_context(_tls(request))
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = lambda *_: self._arrivals.answered(time.monotonic())
        return client

    def _connect(self, client: paho.Client) -> None:
        options: dict[str, Any] = {}
        if self._is_version_5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = 0 if self._request.listing else _SESSION_SECONDS
            properties.ReceiveMaximum = _UNACKNOWLEDGED
            options = {"clean_start": self._request.listing, "properties": properties}
        client.connect(self._request.host, self._port, _KEEP_ALIVE_SECONDS, **options)

    def _listen(self, client: paho.Client) -> None:
        while not self._request.stop.is_set():
            began, count = time.monotonic(), self._arrivals.count
            if (outcome := client.loop(_TURN_SECONDS)) != paho.MQTT_ERR_SUCCESS:
                raise ConnectionError(paho.error_string(outcome).rstrip("."))
            if self._connected_at is None:
                continue
            arrivals = self._arrivals
            if arrivals.count == count:
                arrivals.idle(began)
            for message_id in arrivals.acknowledgements():
                client.ack(message_id, 1)
            if arrivals.should_ask(time.monotonic()):
                client.unsubscribe(_NO_TOPIC)
            if not arrivals.is_behind:
                self._unstamped.settle(time.time())

    def _on_connect(self, client: paho.Client, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
            return
        self._outages.connected()
        if self._was_connected and not flags.session_present:
            self._sink.tell("The broker has forgotten this bridge's session, so whatever came meanwhile is lost.")
        self._was_connected, self._connected_at = True, time.monotonic()
        self._arrivals = Arrivals(self._connected_at, is_resumed=flags.session_present)
        self._unstamped.resume(flags.session_present)
        # At QoS 2, the library loses what it has not acknowledged.
        topics = self._request.names or ["#"]
        client.subscribe([(topic, 1) for topic in topics])

    def _on_subscribe(self, client: paho.Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
        for topic, reason in zip(self._request.names or ["#"], reasons, strict=False):
            if reason.is_failure:
                raise BridgeError(f"the broker refused the topic {quote(topic)} ({reason}); check its access list")
            if reason.value == 0:
                self._sink.tell(f"The broker grants only QoS 0 on {quote(topic)}, so an outage loses messages.")

    def _on_message(self, client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        now, done = time.time(), self._arrivals.take(message.mid if message.qos else None, time.monotonic())
        stamp, values = self._read(message, now)
        if self._request.listing:
            self._sink.put([(name, now, value) for name, value in values])
        elif message.retain:
            self._unstamped.retain(values, stamp, is_queued=bool(message.qos))
        elif stamp is not None:
            return self._sink.put([(name, stamp, value) for name, value in values], done)
        elif self._arrivals.is_behind:
            self._unstamped.take_waited(values, now, is_queued=bool(message.qos))
        else:
            self._unstamped.take(values, now, is_queued=bool(message.qos))
        if done:  # delivered again, it would be of no use, and meanwhile it would make later messages wait
            done()

    def _read(self, message: paho.MQTTMessage, now: float) -> Payload:
        request, topic, doubts = self._request, "?", len(self._doubted)
        try:
            topic = message.topic
            found = read_payload(topic, bytes(message.payload), now, request.time_key, self._zone, self._doubted)
        except ValueError as error:
            self._sink.drop(1, f"a message can't be read: on {quote(topic)}, {error}")
            return Payload(None, [])
        if request.arrival_time:
            return Payload(None, found.values)
        if self._doubted and not doubts:
            self._sink.tell(
                f"On {quote(topic)}, {quote(next(iter(self._doubted))[1])} is no plausible date. Such messages get the "
                "time at which they arrive; see --time-key."
            )
        return found


def _tls(request: Request) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=request.ca)
        if request.certificate:
            context.load_cert_chain(request.certificate, request.key, os.environ.get(KEY_PASSWORD, ""))
    except ssl.SSLError:
        raise BridgeError(
            f"--ca, --cert or --key can't be read; give PEM files, and any password in {KEY_PASSWORD}"
        ) from None
    return context
