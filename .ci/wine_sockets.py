"""The `sitecustomize` of Python under Wine: one thread at a time sends on a non-blocking socket.

Wine 8 says "would block" to a thread that sends while another does, although the buffer has room. asyncio
then drops the byte that wakes its loop, and a read by Zarr waits for ever.
"""

import socket
import threading

# A signal handler or a finaliser may send in the middle of a send.
_sending = threading.RLock()
_send = socket.socket.send


def _send_in_turn(self: socket.socket, data: bytes, flags: int = 0) -> int:
    if self.getblocking():
        return _send(self, data, flags)
    with _sending:
        return _send(self, data, flags)


socket.socket.send = _send_in_turn
