"""The admin listener, and its metrics as a table."""

import http.client
import re

from .client import Response
from .wait import TIMEOUT, wait_for


class Admin:
    """Starts a lab's server with an admin listener."""

    def __init__(self, lab):
        lab.config["admin"] = {"listen": "127.0.0.1:0"}
        self.server = lab.serve()
        self.address = self.server.wait_for_event("serving")["admin"]

    def request(self, method, path):
        connection = http.client.HTTPConnection(self.address, timeout=TIMEOUT)
        try:
            connection.request(method, path)
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read())
        finally:
            connection.close()

    def text(self):
        response = self.request("GET", "/metrics")
        assert response.status == 200, response
        return response.body.decode()

    def samples(self):
        """Each as its name less "stirvault_", its labels and its value."""
        found = re.findall(r"^stirvault_(\w+)(?:\{(.*)\})? (\S+)$", self.text(), re.MULTILINE)
        return [(name, dict(re.findall(r'(\w+)="(.*?)"', labels)), float(value))
                for name, labels, value in found]

    def value(self, name, **labels):
        """The sum of the series that have those labels, or None if there are none."""
        values = [value for each, has, value in self.samples()
                  if each == name and labels.items() <= has.items()]
        return sum(values) if values else None

    def wait_until(self, name, value, **labels):
        wait_for(lambda: self.value(name, **labels) == value, f"{name} {labels} to be {value}")
