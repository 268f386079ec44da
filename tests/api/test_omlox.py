import json

from tests.support.services import Client, receive

ALL = "/v2/providers/locations"


def location(tag="a", second=0, **more):
    position = {"type": "Point", "coordinates": [1.0, 2.0, 0.5]}
    when = f"2026-03-05T09:15:{second:02}.250000Z"
    return {
        "position": position,
        "source": "default",
        "provider_type": "uwb",
        "provider_id": tag,
        "timestamp_generated": when,
    } | more


def test_locations_go_in_by_every_verb_and_come_out_with_their_accuracy(service):
    assert service.http.put(ALL, json=[location()]).status_code == 204
    assert service.http.post(ALL, json=[location("b")]).status_code == 204
    assert service.http.put("/v2/providers/c/location", json=location("c")).status_code == 204
    expected = [location(tag, crs="local", accuracy=service.latest(tag)["r95"], speed=0) for tag in "abc"]
    assert service.get(ALL) == expected
    assert service.get("/v2/providers/b/location") == expected[1]
    assert service.http.get("/v2/providers/z/location").json()["code"] == 404


def test_another_crs_is_refused_by_name_and_costs_no_other_location(service):
    error = service.http.put(ALL, json=[location(crs="EPSG:4326"), location("b"), location(source="attic")]).json()
    assert (error["type"], error["code"]) == ("bad request", 400)
    assert all(word in error["message"] for word in ("EPSG:4326", "attic", "1 of 3"))
    assert [estimate["tag"] for estimate in service.export()] == ["b"]


def test_the_websocket_under_tokens(start_service):
    service = start_service(token=["root"], read_token=["out"], ingest_token=["in"])
    assert Client(service.url, "out").http.put(ALL, json=[location()]).json()["code"] == 403
    assert Client(service.url, "in").http.put(ALL, json=[]).status_code == 204
    with Client(service.url).websocket("/v2/ws/socket") as socket:

        def say(event, topic="location_updates", **more):
            socket.send(json.dumps({"event": event, "topic": topic, **more}))
            return receive(socket)

        refusals = say("dance"), say("subscribe", "fences"), say("unsubscribe", subscription_id=9), say("subscribe")
        assert [refusal["code"] for refusal in refusals] == [10000, 10001, 10003, 10004]
        number = say("subscribe", params={"token": "out", "provider_id": "b"})["subscription_id"]
        assert say("message", payload=[location()])["code"] == 10004
        assert say("message", payload=7, params={"token": "in"})["code"] == 10005
        update = say("message", payload=[location(), location("b")], params={"token": "in"})
        assert (update["subscription_id"], update["payload"]) == (number, [service.get("/v2/providers/b/location")])
        assert say("unsubscribe", subscription_id=number)["event"] == "unsubscribed"


def test_what_the_open_go_client_needs(service):
    """It takes only subscription 0, closes on a message over 32 KiB, and lists providers by two routes."""
    tags = sorted(f"tag-{number}" for number in range(500))
    with service.websocket("/v2/ws/socket", max_size=32 << 10) as socket:
        socket.send(json.dumps({"event": "subscribe", "topic": "location_updates"}))
        assert receive(socket)["subscription_id"] == 0
        service.http.put(ALL, json=list(map(location, tags)))
        heard = []
        while len(heard) < len(tags):
            message = receive(socket)
            assert message["subscription_id"] == 0
            heard += [found["provider_id"] for found in message["payload"]]
    assert heard == tags == service.get("/v2/providers")
    assert [(found["id"], found["type"]) for found in service.get("/v2/providers/summary")] == [
        (t, "uwb") for t in tags
    ]
