"""Real servers on loopback, each of the test's own making."""

import asyncio
import os
import re
import shutil
import subprocess
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import sqlalchemy as sa

PASSWORD = "s3cr@t/pä ss%41"
"""With every sign that an address would trip over."""
PG_CTL = sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))


def sql(url, *statements):
    """Run statements in one transaction, and return the last one's rows."""
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as db:
        results = [db.execute(sa.text(statement)) for statement in statements]
        return [tuple(row) for row in results[-1]] if results[-1].returns_rows else None


class Postgres:
    """A cluster apart from the suite's shared one, so that it can be stopped."""

    def __init__(self, folder):
        self.script = folder / ".ci" / "postgres.sh"
        self.script.parent.mkdir()
        shutil.copy(Path(__file__).parents[3] / ".ci" / "postgres.sh", self.script)
        started = subprocess.run([self.script, "start"], capture_output=True, text=True, check=True)
        self.admin = sa.make_url(started.stdout.strip()).set(drivername="postgresql+psycopg2")
        self.cluster = Path((folder / "build" / "postgres-folder").read_text().strip())
        sql(self.admin, f"CREATE ROLE analyst LOGIN SUPERUSER PASSWORD '{PASSWORD}'")
        self.url = f"postgresql://analyst:${{SALES_PASSWORD}}@127.0.0.1:{self.admin.port}/postgres"

    def control(self, action):
        """`stop` is a crash, with no chance to finish anything, and `restart` recovers from it."""
        line = [
            PG_CTL[-1],
            action,
            "--mode=immediate",
            "-D",
            self.cluster / "data",
            "-l",
            self.cluster / "log",
        ]
        owner = self.cluster.stat().st_uid if os.geteuid() == 0 else None
        subprocess.run(line, user=owner, cwd="/", check=True, stdout=subprocess.DEVNULL)

    def delete(self):
        subprocess.run([self.script, "stop"], check=True)


@contextmanager
def serving(handler):
    """Yield the address of a web server."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def web_server(folder, token):
    """Serve a folder to those who bring the token, also as a proxy, and take uploads of a stated length."""

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            self.path = re.sub(r"^http://[^/]+", "", self.path)
            time.sleep(0.3 * ("slow" in self.path))
            super().do_GET() if self.path.endswith(f"?token={token}") else self.send_error(403)

        def do_PUT(self):
            if "Content-Length" not in self.headers:
                return self.send_error(411)
            body = self.rfile.read(int(self.headers["Content-Length"]))
            if "login" not in self.path:
                Path(self.translate_path(self.path)).write_bytes(body)
            self.send_response(303 if "login" in self.path else 201)
            self.send_header("Location", f"/?token={token}")
            return self.end_headers()

        def log_message(self, *_):
            pass

    return serving(partial(Handler, directory=folder))


@contextmanager
def sftp_server(folder, posix_rename=True):
    """Yield its port, and its lines for known_hosts: of an Ed25519 key and of an RSA key."""
    import asyncssh

    class Server(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, username, password):
            return (username, password) == ("analyst", PASSWORD)

        def public_key_auth_supported(self):
            return True

        def validate_public_key(self, username, key):
            return username == "analyst@ferries"

    class Files(asyncssh.SFTPServer):
        def posix_rename(self, old, new):
            if not posix_rename:
                raise asyncssh.SFTPOpUnsupported("Operation unsupported")
            return super().posix_rename(old, new)

    async def listen():
        files = partial(Files, chroot=bytes(folder))
        return await asyncssh.listen(
            "127.0.0.1", 0, server_factory=Server, server_host_keys=keys, sftp_factory=files
        )

    keys = [asyncssh.generate_private_key(type_) for type_ in ("ssh-ed25519", "ssh-rsa")]
    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(listen())
    threading.Thread(target=loop.run_forever, daemon=True).start()
    try:
        port = server.get_port()
        yield port, [f"[127.0.0.1]:{port} {key.export_public_key().decode()}" for key in keys]
    finally:
        loop.call_soon_threadsafe(server.close)
        loop.call_soon_threadsafe(loop.stop)
