"""The ways into a sealed network's API server: straight, through other certificates, and through proxies.

Each door listens inside the sealed network and relays to the real server, whatever address a client asks a proxy for.
"""

import asyncio
import base64
import contextlib
import ctypes
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

DIRECT, PLAIN, INTERMEDIATE, PREFIXED = 443, 8001, 8443, 9443
HTTP_PROXY, GUARDED_PROXY, SOCKS_PROXY, GUARDED_SOCKS_PROXY, CLOSED = 3128, 3129, 1080, 1081, 3130
PREFIX = "/k8s/clusters/c-1"
PROXY_PASSWORD = "SECRET-of-the-proxy"


def _listen_in(network, ports):
    """For a thread of its own, which stays in that network."""
    with open(f"/run/netns/{network}") as namespace:
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
            raise OSError(ctypes.get_errno(), "setns")
    return [socket.create_server(("", port)) for port in ports]


async def _copy(reader, writer, edit=lambda data: data):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(65536):
            writer.write(edit(data))


class Doors:
    def __init__(self, plane, network, certificates, plain_token):
        self._plane = plane
        self._plain_token = plain_token
        self.proxied = []  # the hosts that proxies were asked for
        self.in_the_clear = b""
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(certificates / "tls.crt", certificates / "tls.key")
        doors = {
            DIRECT: (self._pass_on, None),
            PLAIN: (self._like_kubectl_proxy, None),
            INTERMEDIATE: (self._edit, tls),
            PREFIXED: (lambda *ends: self._edit(*ends, self._strip_prefix), tls),
            HTTP_PROXY: (self._tunnel, None),
            GUARDED_PROXY: (lambda *ends: self._tunnel(*ends, guarded=True), None),
            SOCKS_PROXY: (self._socks, None),
            GUARDED_SOCKS_PROXY: (lambda *ends: self._socks(*ends, guarded=True), None),
        }
        with ThreadPoolExecutor(1) as inside:
            self._doors = list(zip(inside.submit(_listen_in, network, doors).result(), doors.values(), strict=True))
        self._closing = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._thread.start()

    def close(self):
        self._closing.set()
        self._thread.join()

    async def _serve(self):
        servers = [await asyncio.start_server(serve, sock=sock, ssl=tls) for sock, (serve, tls) in self._doors]
        await asyncio.to_thread(self._closing.wait)
        for server in servers:
            server.close()

    async def _pass_on(self, reader, writer, edit=lambda data: data, tls=None):
        back, forth = await asyncio.open_connection("127.0.0.1", self._plane.port, ssl=tls)
        await asyncio.gather(_copy(reader, forth, edit), _copy(back, writer))

    async def _edit(self, reader, writer, edit=lambda data: data):
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls.load_verify_locations(self._plane.certificate)
        await self._pass_on(reader, writer, edit, tls)

    @staticmethod
    def _strip_prefix(data):
        return data.replace(f" {PREFIX}/".encode(), b" /") if PREFIX.encode() in data else data.replace(b" /", b" /no/")

    async def _like_kubectl_proxy(self, reader, writer):
        def log_in(data):
            self.in_the_clear += data
            return data.replace(
                b" HTTP/1.1\r\n", f" HTTP/1.1\r\nAuthorization: Bearer {self._plain_token}\r\n".encode()
            )

        await self._edit(reader, writer, log_in)

    async def _tunnel(self, reader, writer, guarded=False):
        head = await reader.readuntil(b"\r\n\r\n")
        if guarded and base64.b64encode(f"me:{PROXY_PASSWORD}".encode()) not in head:
            writer.write(b"HTTP/1.1 407 Proxy Authentication Required\r\nContent-Length: 0\r\n\r\n")
            writer.close()
            return
        self.proxied.append(head.split()[1].decode())
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        await self._pass_on(reader, writer)

    async def _socks(self, reader, writer, guarded=False):
        async def counted():
            return await reader.readexactly((await reader.readexactly(1))[0])

        await reader.readexactly(1)
        await counted()
        writer.write(b"\x05\x02" if guarded else b"\x05\x00")
        if guarded:
            await reader.readexactly(1)
            allowed = (await counted(), await counted()) == (b"me", PROXY_PASSWORD.encode())
            writer.write(b"\x01\x00" if allowed else b"\x01\x01")
            if not allowed:
                writer.close()
                return
        kind = (await reader.readexactly(4))[3]
        self.proxied.append(await counted() if kind == 3 else await reader.readexactly(4))
        await reader.readexactly(2)
        writer.write(b"\x05\x00\x00\x01" + bytes(6))
        await self._pass_on(reader, writer)
