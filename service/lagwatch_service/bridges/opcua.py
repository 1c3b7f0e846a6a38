"""Subscribe to an OPC UA server's tags."""

import asyncio
import logging
import os
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import Client, ua
from asyncua.common.subscription import Subscription
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from ..batch import MAX_MAGNITUDE
from ..phrases import quote
from ..signals.readings import check_name, word_value
from .base import KEY_PASSWORD, PASSWORD, USER, BridgeError, Outages, Request, Sink
from .held import HeldTag
from .listing import MOST_LISTED

_PUBLISH_MS, _SAMPLING_MS, _QUEUE = 100, 50, 1000
"""The library's own queue of 0 would keep only the latest change, and its keep-alive comes every 450 s."""
_KEEP_ALIVE_COUNT, _LIFETIME_COUNT = 2, 300
_SILENT_SECONDS, _ANSWER_SECONDS, _CLOCK_SECONDS = 5.0, 10.0, 60.0
_AT_ONCE = 500
"""Tags in one request, until the server says that those are too many."""
_TOO_MUCH = ("BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge", "BadEncodingLimitsExceeded")
_OVERFLOW = 0x480
"""The bits of a status code which say that the server's queue lost changes before this one."""
_NOT_GOOD = 0xC0000000
_WRONG_LOGIN = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


def run(request: Request, sink: Sink) -> None:
    """Deliver readings until told to stop."""
    if not (request.names or request.listing):
        raise BridgeError("name the node ids to take, such as 'ns=2;s=FIC101.PV'; --list shows those on offer")
    for name in request.names:
        try:
            ua.NodeId.from_string(check_name(name))
        except (ua.UaError, ValueError):
            raise BridgeError(f"{quote(name)} is no node id; write one such as 'ns=2;s=FIC101.PV'") from None
    if bool(request.certificate) != bool(request.key):
        raise BridgeError("OPC UA needs --cert and --key together")
    # The library logs whole requests, logins included.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
    _Subscriber(request, sink).run()


class _Subscriber:
    def __init__(self, request: Request, sink: Sink) -> None:
        self._request, self._sink = request, sink
        address = request.address
        self._url = address._replace(
            netloc=address.netloc.rpartition("@")[2] + ("" if address.port else ":4840")
        ).geturl()
        self._outages = Outages(request, sink, f"the server at {self._url}")
        self._tags = {ua.NodeId.from_string(name): HeldTag(name) for name in request.names}
        self._skew = self._clock_read_at = 0.0
        """The server's clock less our steady one, and when that was read."""
        self._was_connected = False
        self._is_securing = False
        """The server has answered in the clear, and has yet to accept the bridge's certificate."""
        self._ended: str | None = None
        """Why the server has ended the subscription."""

    def run(self) -> None:
        while not self._request.stop.is_set():
            failure: Exception | None = None
            try:
                asyncio.run(self._session())
            except BridgeError:
                raise
            except Exception as error:  # the library raises many kinds, plain `Exception` among them
                failure = error
            finally:
                self._sink.put([reading for tag in self._tags.values() for reading in tag.lose()])
            if self._request.listing and not failure:
                return
            if failure:
                self._judge(failure)

    def _judge(self, failure: Exception) -> None:
        name = _name_of(failure)
        if not self._was_connected:
            if name in _WRONG_LOGIN:
                raise BridgeError(f"the server refused the login ({name}); set {USER} and {PASSWORD}")
            is_named = "Certificate" in name or "Security" in name or "No matching endpoints" in str(failure)
            if is_named or self._is_securing:
                fix = (
                    "have it trust --cert, which needs the key usages and the URI that the guide gives it; check --ca"
                    if self._request.certificate
                    else "give --cert and --key if it asks for Basic256Sha256, and have it trust that certificate"
                )
                raise BridgeError(f"the server refused the connection's security ({name}); {fix}")
        self._outages.failed(name if isinstance(failure, ua.UaError) else failure)

    async def _session(self) -> None:
        client = Client(self._url, timeout=_ANSWER_SECONDS, watchdog_intervall=_ANSWER_SECONDS)
        self._is_securing, self._ended = False, None
        await self._secure(client)
        await client.connect()
        self._is_securing = False
        try:
            if self._request.listing:
                await self._list(client)
            else:
                await self._follow(client)
        finally:
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 1)

    async def _secure(self, client: Any) -> None:
        request, (user, password) = self._request, self._request.login
        if user:
            client.set_user(user)
            client.set_password(password or "")
        if not request.certificate:
            if password and not self._was_connected:
                self._sink.tell("With no --cert and --key, the connection is not encrypted.")
            return
        try:
            certificate = await uacrypto.load_certificate(request.certificate)
            await uacrypto.load_private_key(request.key, os.environ.get(KEY_PASSWORD))
        except (ValueError, TypeError):
            raise BridgeError(
                f"--cert or --key can't be read; give .pem or .der files, and set {KEY_PASSWORD}"
            ) from None
        with suppress(x509.ExtensionNotFound, IndexError):  # servers check that the two agree
            names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        await client.connect_and_get_server_endpoints()  # some servers refuse a certificate only by hanging up
        self._is_securing = True
        await client.set_security(
            security_policies.SecurityPolicyBasic256Sha256,
            *(request.certificate, request.key, os.environ.get(KEY_PASSWORD), request.ca and str(request.ca)),
            mode=ua.MessageSecurityMode.SignAndEncrypt,
        )

    async def _follow(self, client: Any) -> None:
        await self._read_clock(client)
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=_PUBLISH_MS,
            RequestedLifetimeCount=_LIFETIME_COUNT,
            RequestedMaxKeepAliveCount=_KEEP_ALIVE_COUNT,
            PublishingEnabled=True,
        )
        # Where the server revises the interval, the library's usual call asks for a keep-alive of many minutes.
        subscription = Subscription(client.uaclient.session, parameters, self)
        granted = await subscription.init()
        handles = await _in_parts(
            lambda nodes: subscription.subscribe_data_change(nodes, queuesize=_QUEUE, sampling_interval=_SAMPLING_MS),
            [client.get_node(node_id) for node_id in self._tags],
        )
        for tag, handle in zip(self._tags.values(), handles, strict=True):
            if isinstance(handle, ua.StatusCode):
                refusal = f"the server won't report {quote(tag.name)} ({handle.name})"
                if not self._was_connected:
                    raise BridgeError(f"{refusal}; --list shows the tags on offer")
                raise ConnectionError(refusal)  # a server that has just started may not have all its tags yet
        self._was_connected, began = True, time.monotonic()
        self._outages.connected()
        patience = max(_SILENT_SECONDS, 3e-3 * granted.RevisedPublishingInterval * granted.RevisedMaxKeepAliveCount)
        while not self._request.stop.is_set():
            alive_at = subscription.last_publish_at or began
            await asyncio.sleep(_PUBLISH_MS / 1000)  # in which that publication's changes are handed over
            if self._ended:
                raise ConnectionError(f"it has ended the subscription: {self._ended}")
            if repeats := [reading for tag in self._tags.values() for reading in tag.hold(alive_at + self._skew)]:
                self._sink.put(repeats)
            await client.check_connection()
            if time.monotonic() > self._clock_read_at + _CLOCK_SECONDS:
                await self._read_clock(client)
            if time.monotonic() - (subscription.last_publish_at or began) > patience:
                raise TimeoutError("its subscription has fallen silent")

    async def _read_clock(self, client: Any) -> None:
        """A still tag's repeats are timed by this, so it is read again before the two clocks can drift apart."""
        read = await client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime).read_data_value()
        self._clock_read_at = time.monotonic()
        self._skew = (_seconds(read.ServerTimestamp) or _seconds(read.Value.Value) or time.time()) - self._clock_read_at

    def status_change_notification(self, notification: Any) -> None:
        """Note the end of the subscription. The library calls this."""
        self._ended = notification.Status.name

    def datachange_notification(self, node: Any, _value: Any, data: Any) -> None:
        """Take a change. The library calls this."""
        tag, reported = self._tags[node.nodeid], data.monitored_item.Value
        device_t, now = _seconds(reported.SourceTimestamp), time.monotonic() + self._skew
        server_t = _seconds(reported.ServerTimestamp) if tag.is_known else None
        if _status(reported) & _OVERFLOW == _OVERFLOW:
            self._sink.put(tag.lose())
            self._sink.drop(1, f"the server's queue overflowed: {quote(tag.name)} has a gap")
        was_distrusted, unplaced = tag.trusts_device is False, tag.unplaced
        self._sink.put(tag.change(_number(reported), device_t, server_t or now, now))
        if tag.unplaced > unplaced:
            self._sink.drop(1, f"a change came too late, or with a wild stamp: {quote(tag.name)} has a gap")
        if tag.trusts_device is False and not was_distrusted:
            self._sink.tell(
                f"The stamps of {quote(tag.name)} are far from the server's clock, so the server's are used."
            )

    async def _list(self, client: Any) -> None:
        """Browse from the objects, or from the nodes named. The server's own diagnostics are left out."""
        starts = [client.get_node(node_id) for node_id in self._tags]
        waiting, seen = deque(starts or [client.nodes.objects]), {ua.NodeId(ua.ObjectIds.Server)}
        variables = [node for node in starts if await node.read_node_class() == ua.NodeClass.Variable]
        while waiting and len(seen) <= MOST_LISTED and not self._request.stop.is_set():
            for child in await waiting.popleft().get_children_descriptions():
                node_id = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex, child.NodeId.NodeIdType)
                if node_id not in seen and child.NodeClass in (ua.NodeClass.Object, ua.NodeClass.Variable):
                    seen.add(node_id)
                    is_wanted = bool(starts or node_id.NamespaceIndex)
                    waiting.append(client.get_node(node_id))
                    variables += [waiting[-1]] * (child.NodeClass == ua.NodeClass.Variable and is_wanted)
        for node, reported in zip(variables, await _in_parts(client.read_attributes, variables), strict=True):
            if _number(reported) is not None or _status(reported) & _NOT_GOOD:
                self._sink.put([(node.nodeid.to_string(), time.time(), _number(reported))])


async def _in_parts(ask: Callable[[Sequence[Any]], Awaitable[list[Any]]], nodes: Sequence[Any]) -> list[Any]:
    """Ask about every node, in requests that are small enough for the server. Not all servers declare their limits."""
    answers, size = list[Any](), _AT_ONCE
    while part := nodes[len(answers) : len(answers) + size]:
        try:
            if len(answered := await ask(part)) != len(part):
                raise ConnectionError("it answered for other tags than were asked for")
            answers += answered
        except ua.UaStatusCodeError as error:
            if _name_of(error) not in _TOO_MUCH or len(part) == 1:
                raise
            size = len(part) // 2
    return answers


def _name_of(failure: Exception) -> str:
    return (
        str(ua.StatusCode(failure.code).name) if isinstance(failure, ua.UaStatusCodeError) else type(failure).__name__
    )


def _status(reported: Any) -> int:
    return int(reported.StatusCode.value) if reported.StatusCode else 0


def _seconds(moment: Any) -> float | None:
    """A stamp that is not set may come as the year 1601."""
    if not isinstance(moment, datetime) or not 1970 < moment.year < 5000:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _number(reported: Any) -> float | None:
    """The value, if it is a good one. An uncertain one still carries a number, which must not be used."""
    value = None if _status(reported) & _NOT_GOOD or reported.Value is None else reported.Value.Value
    if isinstance(value, str):
        return word_value(value)
    return float(value) if isinstance(value, int | float) and abs(value) <= MAX_MAGNITUDE else None
