"""Alerts, webhooks and erasure in a cluster."""

import signal

from tests.support import eventually
from tests.support.cluster import Cluster
from tests.support.services import receive
from tests.support.site import DOCK, NEAR, in_time_order, name_tags, route

PASSES = in_time_order(
    route("truck", *((10 * leg, 11 * (leg % 2)) for leg in range(7))), route("aide", (0, 3), (60, 3))
)


def set_up(service):
    name_tags(service)
    service.put("zones/dock", DOCK | {"timeout": 3600})
    service.put("rules/near", NEAR | {"timeout": 3600})


def test_alerts_and_their_delivery_go_on_through_failovers_and_an_erasure_covers_the_log(
    tmp_path, postgres_url, processes, start_service, receiver
):
    cluster = Cluster(tmp_path, postgres_url, processes, gateway_options=["--allow-webhook", receiver.host])
    alone, (first, second) = start_service(), cluster.gateways
    set_up(alone)
    set_up(first)
    alone.post(PASSES)
    expected = alone.get("alerts")["alerts"]
    second.put("/v1/webhooks/erp", receiver.hook(types=["alert.raised", "alert.cleared"]))
    with second.live() as live:
        first.post(PASSES[:400])
        while (message := receive(live))["type"] != "alerts":
            pass
    assert message["alerts"][0] == expected[0]
    eventually(lambda: len(receiver.delivered()) >= 4)
    assert len(receiver.calls["/"]) == len(receiver.delivered()), "only one gateway sends"

    sender, other = sorted(cluster.gateways, key=lambda one: 'outcome="delivered"' not in one.http.get("/metrics").text)
    sender.process.send_signal(signal.SIGSTOP)
    cluster.workers[0].kill()
    other.post(PASSES[400:800])
    eventually(lambda: other.get("/v1/rooms/default")["seq"] == 800)
    cluster.workers[0].launch()
    cluster.workers[1].kill()
    other.post(PASSES[800:])
    eventually(lambda: len(receiver.delivered()) == len(expected))
    assert other.get("alerts")["alerts"] == expected
    assert [body["data"]["id"] for body in receiver.delivered()] == [alert["id"] for alert in expected]
    sender.process.send_signal(signal.SIGCONT)

    cluster.workers[0].kill()
    other.post(route("aide", (61, 3), (62, 3)) + route("truck", (61, 0), (61, 0)))
    assert other.http.delete("/v1/rooms/default/tags/aide").status_code == 204
    cluster.workers[1].launch()
    eventually(lambda: other.get("/v1/rooms/default")["erasing"] == 0)
    assert [estimate["tag"] for estimate in sender.export()] == ["truck"] * (len(PASSES) // 2 + 1)
    assert other.get("alerts")["alerts"] == []
