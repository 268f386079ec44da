// What the page says about the room itself: its calibration, its sources, and how to send a first reading.

import { access, roomPath } from "./api.js";
import { $, element, setBadge, setText } from "./dom.js";
import { duration } from "./time.js";

export function showRoom({ name, calibrated, drifted, problem, sources }) {
  if (!calibrated) setBadge($("calibration"), "Uncalibrated", false, "A generic model is in use. See the Calibrate panel, or for ranges the Anchors panel.");
  else if (drifted) setBadge($("calibration"), "Drifted", false, "The readings no longer fit the model. Calibrate again.");
  else setBadge($("calibration"), "Calibrated", true);

  $("sources").replaceChildren(...sources.map((source) => element("li", {}, describeSource(source))));
  if (!sources.length) $("sources").append(element("li", {}, "HTTP only"));
  if (problem) $("sources").prepend(element("li", { role: "alert" }, `Not tracking: ${problem}`));

  const url = new URL(`${roomPath(name)}/readings`, document.baseURI).href.replaceAll("'", "%27");
  const auth = access.token_needed ? `  -H "Authorization: Bearer $UWBTRACK_TOKEN" \\\n` : "";
  const body = `  -H 'Content-Type: application/json' \\\n  -d '{"tag": "first", "x": 4.1, "y": 1.9}'`;
  setText($("first-reading"), `curl '${url}' \\\n${auth}${body}`);
}

function describeSource({ name, connected, problem, last_message, readings, dropped }) {
  const last = last_message ? `last message ${duration(Math.max(0, Date.now() / 1000 - last_message))} ago` : "no message yet";
  const drops = Object.entries(dropped).map(([reason, count]) => `Dropped ${count.toLocaleString()}: ${reason}`);
  const state = connected ? "connected" : `not connected${problem ? ` (${problem})` : ""}`;
  return [`${name}: ${state}`, `${readings.toLocaleString()} readings, ${last}`, ...drops].join("\n");
}
