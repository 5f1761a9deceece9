"""Stands in for a card switch or a relay's tool: `control.py PORT ACTION [WORD]...`."""

import json
import socket
import sys


def request(port: int, *words: str) -> str:
    with socket.create_connection(("127.0.0.1", port), timeout=60) as connection:
        connection.sendall(f"do {json.dumps(words)}\n".encode())
        with connection.makefile() as replies:
            return replies.readline().strip() or "error: the simulator hung up"


if __name__ == "__main__":
    reply = request(int(sys.argv[1]), *sys.argv[2:])
    sys.exit(reply if reply.startswith("error") else 0)
