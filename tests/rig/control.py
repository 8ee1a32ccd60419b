"""A bare client of a login's control socket."""

import json
import socket


def connect(node):
    """To the node's only login."""
    [path] = node.runtime_dir.glob("*.control")
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(120)
    client.connect(str(path))
    return client


def encode(request, **arguments):
    return json.dumps({"version": 1, "request": request, "arguments": arguments}).encode() + b"\n"


def receive(client):
    with client.makefile("rb") as stream:
        return json.loads(stream.readline())


def exchange(node, line):
    with connect(node) as client:
        client.sendall(line)
        return receive(client)
