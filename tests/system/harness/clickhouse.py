"""Debian's ClickHouse, as a child of the test, serving HTTP on loopback."""

import hashlib
import http.client
import itertools
import json
import secrets

from .daemons import Daemon
from .wait import TIMEOUT


class ClickHouse(Daemon):
    """A context. Its users need a password, so a request without one is refused."""

    USER = "shipper"
    READER = "reader"  # with the same password; it may only read

    def __enter__(self):
        self.origin = f"http://127.0.0.1:{self.port}"
        self.password, self._serial = secrets.token_hex(16), itertools.count()
        (self.directory / "password").write_text(self.password + "\n")
        (self.directory / "config.xml").write_text(f"""<yandex>
<logger><console>1</console><level>warning</level></logger>
<listen_host>127.0.0.1</listen_host><http_port>{self.port}</http_port>
<path>{self.directory}/data/</path><tmp_path>{self.directory}/tmp/</tmp_path>
<mark_cache_size>5368709120</mark_cache_size><timezone>Asia/Tokyo</timezone>
<profiles><default/><reading><readonly>1</readonly></reading></profiles>
<quotas><default/></quotas>
<users>{self._user(self.USER, "default")}{self._user(self.READER, "reading")}</users></yandex>""")
        self.start()
        return self

    def _user(self, name, profile):
        return f"""<{name}>
<password_sha256_hex>{hashlib.sha256(self.password.encode()).hexdigest()}</password_sha256_hex>
<networks><ip>127.0.0.1</ip></networks><profile>{profile}</profile><quota>default</quota>
</{name}>"""

    def start(self):
        self._start("/usr/sbin/clickhouse-server", f"--config-file={self.directory}/config.xml")

    def settings(self, node, database=None):
        """`audit.warehouse`, with a database never used before unless one is given."""
        return {"url": self.origin, "node": node, "database": database or f"d{next(self._serial)}",
                "user": self.USER, "password-file": str(self.directory / "password")}

    def run(self, sql):
        """The answer's bytes."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT)
        try:
            connection.request("POST", "/", sql if isinstance(sql, bytes) else sql.encode(), {
                "X-ClickHouse-User": self.USER, "X-ClickHouse-Key": self.password})
            response = connection.getresponse()
            body = response.read()
        finally:
            connection.close()
        assert response.status == 200, body
        return body

    def rows(self, sql):
        """Each row as a list, where a 64-bit integer is text."""
        return json.loads(self.run(f"{sql} FORMAT JSONCompact"))["data"]
