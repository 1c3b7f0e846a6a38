"""Subscribe to an MQTT broker, and acknowledge each message only once the service has stored it."""

import hashlib
import os
import secrets
import ssl
import threading
import time
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from ..phrases import quote
from .base import KEY_PASSWORD, PASSWORD, USER, BridgeError, Outages, Request, Sink
from .payloads import Values, read_payload

_SESSION_SECONDS = 7 * 86_400
"""For how long the broker is asked to keep messages for a bridge that is away."""
_UNACKNOWLEDGED = 1000
_KEEP_ALIVE_SECONDS = 15
_TURN_SECONDS = 0.005
"""The network loop's turn. Acknowledgements wait for the next."""


def client_id(request: Request) -> str:
    """The same command gives the same id, and so resumes the same session. Old brokers take only 23 characters."""
    command = "\n".join([request.destination, *sorted(request.names)])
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
    """Everything but `_stored` runs in one thread."""

    def __init__(self, request: Request, sink: Sink) -> None:
        self._request, self._sink = request, sink
        self._is_secure = request.address.scheme == "mqtts"
        self._port = request.address.port or (8883 if self._is_secure else 1883)
        self._outages = Outages(request, sink, f"the broker at {request.host}:{self._port}")
        self._zone = ZoneInfo(request.time_zone) if request.time_zone else None
        self._is_version_5, self._was_connected = True, False
        self._refusal = ""
        self._backlog: list[tuple[paho.MQTTMessage, float | None, Values]] | None = None
        """What the broker had kept for us: the messages that come before it has answered our subscription."""
        self._lock = threading.Lock()
        self._stored_ids: list[tuple[paho.Client, int]] = []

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
                if self._is_version_5 and self._refusal == "Unsupported protocol version":
                    self._is_version_5 = False
                elif self._refusal in ("Bad user name or password", "Not authorized") and not self._was_connected:
                    raise BridgeError(f"the broker refused the login; set {USER} and {PASSWORD}") from None
                else:
                    self._outages.failed(self._refusal or error)
            finally:
                client.disconnect()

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
        client.on_connect, client.on_subscribe, client.on_message = (
            self._on_connect,
            self._on_subscribe,
            self._on_message,
        )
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
            if (outcome := client.loop(_TURN_SECONDS)) != paho.MQTT_ERR_SUCCESS:
                raise ConnectionError(paho.error_string(outcome).rstrip("."))
            with self._lock:
                stored, self._stored_ids = self._stored_ids, []
            for owner, message_id in stored:
                if owner is client:  # on a new connection, the number may be another message's
                    client.ack(message_id, 1)

    def _stored(self, client: paho.Client, message_id: int) -> None:
        with self._lock:
            self._stored_ids.append((client, message_id))

    def _on_connect(self, client: paho.Client, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
            return
        self._outages.connected()
        if self._was_connected and not flags.session_present:
            self._sink.tell("The broker has forgotten this bridge's session, so whatever came meanwhile is lost.")
        self._was_connected, self._backlog = True, []
        # At QoS 2, the library loses what it has not acknowledged.
        topics, wants_retained = self._request.names or ["#"], self._request.listing
        if self._is_version_5:
            client.subscribe(
                [(topic, SubscribeOptions(1, retainHandling=0 if wants_retained else 2)) for topic in topics]
            )
        else:
            client.subscribe([(topic, 1) for topic in topics])

    def _on_subscribe(self, client: paho.Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
        for topic, reason in zip(self._request.names or ["#"], reasons, strict=False):
            if reason.is_failure:
                raise BridgeError(f"the broker refused the topic {quote(topic)} ({reason}); check its access list")
            if reason.value == 0:
                self._sink.tell(f"The broker grants only QoS 0 on {quote(topic)}, so an outage loses messages.")
        backlog, self._backlog = self._backlog or [], None
        # Nobody knows when these were sent. Only each signal's last value is still true now.
        last = {name: index for index, (_, stamp, values) in enumerate(backlog) if stamp is None for name, _ in values}
        for index, (message, stamp, values) in enumerate(backlog):
            kept = values if stamp is not None else [each for each in values if last[each[0]] == index]
            if len(kept) < len(values):
                self._sink.drop(len(values) - len(kept), "they have no stamp, and came while the bridge was away")
            self._deliver(client, message, stamp, kept)

    def _on_message(self, client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        stamp, values, topic = None, Values(), "?"
        try:
            topic = message.topic
            if self._request.listing or not message.retain:
                payload = bytes(message.payload)
                stamp, values = read_payload(topic, payload, time.time(), self._request.time_key, self._zone)
        except ValueError as error:
            self._sink.drop(1, f"a message can't be read: on {quote(topic)}, {error}")
        if self._backlog is None:
            self._deliver(client, message, stamp, values)
        else:
            self._backlog.append((message, stamp, values))

    def _deliver(self, client: paho.Client, message: paho.MQTTMessage, stamp: float | None, values: Values) -> None:
        t = time.time() if stamp is None else stamp
        stored = partial(self._stored, client, message.mid) if message.qos else None
        self._sink.put([(name, t, value) for name, value in values], stored)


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
