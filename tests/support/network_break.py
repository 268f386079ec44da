"""Run in a network namespace of its own: cuts a service off from PostgreSQL, and prints the seconds to recover."""

import subprocess
import time

from tests.support import eventually, program
from tests.support.servers import own_postgres
from tests.support.services import ThreadService
from tests.support.walks import walk

BREAK_SECONDS = 20

if __name__ == "__main__":
    subprocess.run([program("ip"), "link", "set", "lo", "up"], check=True)
    with own_postgres() as postgres:
        service = ThreadService(db=postgres.url)
        service.post(walk(1))
        drops = "".join(f"tcp {end} {postgres.port} drop;" for end in ("sport", "dport"))
        subprocess.run(
            [program("nft"), f"table inet cut {{ chain c {{ type filter hook input priority 0; {drops} }}; }}"],
            check=True,
        )
        until = time.monotonic() + BREAK_SECONDS
        while time.monotonic() < until:
            assert service.send(walk(2)).status_code == 503
            time.sleep(0.5)
        subprocess.run([program("nft"), "delete table inet cut"], check=True)
        mended = time.monotonic()
        eventually(lambda: service.send(walk(3)).is_success)
        print(f"{len(service.export())} readings after {time.monotonic() - mended:.1f} s")
        service.stop()
