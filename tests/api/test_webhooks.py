import socket
import time
from datetime import datetime

import pytest

from tests.support import eventually
from tests.support.site import DOCK, NEAR, in_time_order, name_tags, route
from uwbtrack.errors import InputError
from uwbtrack.outputs import webhook_client, webhooks
from uwbtrack.outputs.webhook_client import AllowedHosts


@pytest.fixture
def service(start_service, receiver, monkeypatch):
    monkeypatch.setattr(webhooks, "_FIRST_RETRY_SECONDS", 0.05)
    service = start_service(allow_webhook=[receiver.host])
    service.put("zones/dock", DOCK)
    return service


def crossings(count, tag="truck", start=0):
    return route(tag, *((start + 10 * leg, 11 * (leg % 2)) for leg in range(count + 1)))


def state(service, name="erp"):
    return next(webhook for webhook in service.get("/v1/webhooks")["webhooks"] if webhook["name"] == name)


def event_ids(receiver, path="/"):
    return [body["data"]["id"] for body in receiver.delivered(path)]


def test_events_and_alerts_arrive_signed_and_in_order_and_the_secret_is_shown_once(service, receiver):
    name_tags(service)
    service.put("tags/truck", {"name": '<b>"Truck"</b>\u2028', "group": "trucks"})
    service.put("rules/near", NEAR)
    service.post(crossings(1, "before"))
    receiver.secret = service.put("/v1/webhooks/erp", {"url": receiver.hook()["url"]})["secret"]
    assert "whsec" not in str([service.get("/v1/webhooks"), service.put("/v1/webhooks/erp", state(service))])
    service.post(in_time_order(crossings(1), route("aide", (0, 3), (10, 3))))
    eventually(lambda: len(receiver.delivered()) == 4)
    raised, entered, cleared, left = bodies = receiver.delivered()
    assert [body["type"] for body in bodies] == ["alert.raised", "zone.enter", "alert.cleared", "zone.exit"]
    name = service.get("tags/truck")["name"]
    assert [raised["data"], cleared["data"]] == [
        {"room": "default", "names": [name, "Aide"], **alert} for alert in service.get("alerts")["alerts"]
    ]
    assert [entered["data"], left["data"]] == [
        {"room": "default", "name": name, "group": "trucks", **event} for event in service.get("events")["events"][2:]
    ]
    assert datetime.fromisoformat(left["timestamp"]).timestamp() == pytest.approx(left["data"]["t"], abs=1e-5)
    eventually(lambda: (state(service)["delivered"], state(service)["waiting"]) == (4, 0))


def test_a_receiver_that_fails_stalls_and_redirects_gets_everything_in_the_end(service, receiver, monkeypatch):
    monkeypatch.setattr(webhook_client, "ANSWER_SECONDS", 1)
    elsewhere = {"location": f"http://{receiver.host}/elsewhere"}
    receiver.answers["/"] = [204, 500, (307, elsewhere), "stall", (429, {"retry-after": "2"})]
    service.put("/v1/webhooks/erp", receiver.hook())
    service.post(crossings(2))
    eventually(
        lambda: (state(service)["state"], state(service)["problem"]) == ("retrying", "the receiver answered 429.")
    )
    eventually(lambda: event_ids(receiver) == [1, 2, 3, 4])
    calls = receiver.calls["/"]
    assert [call.body["data"]["id"] for call in calls] == [1, 2, 2, 2, 2, 2, 3, 4]
    assert (len({call.id for call in calls}), list(receiver.calls)) == (4, ["/"])
    assert calls[5].at - calls[4].at >= 2
    eventually(lambda: state(service)["state"] == "ok")


def test_a_stalled_receiver_holds_up_neither_tracking_nor_another_webhook(service, receiver, monkeypatch):
    monkeypatch.setattr(webhook_client, "ANSWER_SECONDS", 600)
    receiver.answers["/slow"] = ["stall"]
    service.put("/v1/webhooks/slow", receiver.hook("/slow"))
    service.put("/v1/webhooks/exits", receiver.hook("/exits", types=["zone.exit"]))
    service.put("/v1/webhooks/yard", receiver.hook("/yard", rooms=["yard"]))
    service.post(crossings(1))
    eventually(lambda: receiver.calls["/slow"])
    service.put("/v1/rooms/yard")
    service.put("/v1/rooms/yard/zones/dock", DOCK)
    service.post(crossings(1), "yard")
    eventually(lambda: [event_ids(receiver, path) for path in ("/exits", "/yard")] == [[2, 2], [1, 2]])
    assert (len(receiver.calls["/slow"]), state(service, "slow")["waiting"]) == (1, 4)


def test_410_disables_a_webhook_until_it_is_saved_again_and_nothing_is_lost(service, receiver):
    receiver.answers["/"] = [410]
    service.put("/v1/webhooks/erp", receiver.hook())
    service.post(crossings(1))
    eventually(lambda: state(service)["state"] == "disabled")
    service.restart()
    assert service.http.post("/v1/webhooks/erp/test").json() == {"delivered": True, "status": 204, "problem": None}
    assert [call.body["type"] for call in receiver.calls["/"]] == ["zone.enter", "webhook.test"]
    service.put("/v1/webhooks/erp", receiver.hook("/new"))
    eventually(lambda: event_ids(receiver, "/new") == [1, 2])


def test_delivery_goes_on_after_kill_9(start_process, database_url, receiver):
    service = start_process("--db", database_url, "--allow-webhook", "127.0.0.1")
    receiver.answers["/"] = [204] * 5 + ["stall"]
    service.put("zones/dock", DOCK)
    service.put("/v1/webhooks/erp", receiver.hook())
    service.post(crossings(10))
    eventually(lambda: state(service)["delivered"] == 5 and len(receiver.calls["/"]) == 6)
    service.kill()
    service.start()
    eventually(lambda: len(receiver.delivered()) == 20)
    assert [call.body["data"]["id"] for call in receiver.calls["/"]] == [*range(1, 7), *range(6, 21)]
    service.kill()


def test_what_waits_of_an_erased_tag_is_never_sent(service, receiver):
    receiver.answers["/"] = [410]
    service.put("/v1/webhooks/erp", receiver.hook())
    service.post(crossings(1, "aide") + crossings(1))
    eventually(lambda: state(service)["state"] == "disabled")
    service.http.delete("/v1/rooms/default/tags/aide").raise_for_status()
    service.put("/v1/webhooks/erp", receiver.hook())
    eventually(lambda: state(service)["waiting"] == 0)
    assert [body["data"]["tag"] for body in receiver.delivered()] == ["truck"] * 2


def test_a_room_that_drifts_is_told_once(service, receiver):
    service.put("/v1/webhooks/erp", receiver.hook(types=["room.drifted"]))
    service.put("tags/post", {"reference": [1, 4]})
    for start in range(0, 300, 30):
        service.post(route("post", (start, 2.5), (start + 29.9, 2.5)))
    (body,) = eventually(receiver.delivered)
    assert (body["data"]["room"], body["data"]["cause"]) == ("default", "references")
    assert body["data"]["t"] == pytest.approx(time.time(), abs=120)


@pytest.mark.parametrize(
    "url",
    [
        "http://other.invalid/",
        "http://erp.invalid@other.invalid/",
        "http://erp.invalid.other.invalid/",
        "http://other.invalid/#@erp.invalid",
        "http://other.invalid\\.erp.invalid/",
        "http://mes.invalid:81/",
        "https://mes.invalid/",
        "ftp://erp.invalid/",
        "erp.invalid",
        "http://erp.invalid:99999/",
    ],
)
def test_only_the_named_hosts_pass(url, monkeypatch):
    for name in ("socket", "getaddrinfo"):
        monkeypatch.delattr(socket, name)
    hosts = AllowedHosts(["ERP.invalid", "mes.invalid:80", "::1"])
    for allowed in ("https://erp.invalid:8443/a?b", "http://MES.invalid/", "http://[::1]:5/"):
        assert hosts.check(allowed).is_absolute_url
    with pytest.raises(InputError, match=r"--allow-webhook|http:// or https://"):
        hosts.check(url)


def test_a_host_that_is_not_allowed_is_never_called_even_if_it_once_was(service, receiver):
    service.put("/v1/webhooks/erp", receiver.hook())
    service.settings["allow_webhook"] = ["erp.invalid"]
    service.restart()
    service.post(crossings(1))
    refusal = service.http.put("/v1/webhooks/new", json=receiver.hook())
    assert (refusal.status_code, "--allow-webhook 127.0.0.1" in refusal.text) == (422, True)
    assert "--allow-webhook" in service.http.post("/v1/webhooks/erp/test").json()["problem"]
    eventually(lambda: state(service)["failures"])
    assert not receiver.calls


def test_webhooks_need_the_admin_scope_a_proper_secret_and_space(start_service, receiver):
    service = start_service(token=["root"], read_token=["read"], allow_webhook=[receiver.host])
    assert service.http.get("/v1/webhooks", headers={"Authorization": "Bearer read"}).status_code == 403
    for bad in ({"secret": "hunter2"}, {"secret": "whsec_c2hvcnQ="}, {"types": ["zone.entered"]}):
        refusal = service.http.put("/v1/webhooks/erp", json=receiver.hook(**bad))
        assert (refusal.status_code, "hunter2" in refusal.text) == (422, False)
    statuses = [service.http.put(f"/v1/webhooks/{number}", json=receiver.hook()).status_code for number in range(21)]
    assert statuses == [201] * 20 + [413]
    assert [service.http.delete("/v1/webhooks/0").status_code for _ in range(2)] == [204, 404]
