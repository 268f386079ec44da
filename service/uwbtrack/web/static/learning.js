// Learning a room's offsets from a walk. The page that began it times it, calibrates, and installs a sound result.

import { access, change, get, roomPath } from "./api.js";
import { $, reporting, setText } from "./dom.js";
import { showReport, showVerdict } from "./models.js";

const WALK_SECONDS = 120;
const SILENT_SECONDS = 8;

export class Learning {
  walk = null;
  #installed = null;
  #busy = false;
  #changes = 0;

  constructor(anchors, onChange) {
    [this.anchors, this.onChange] = [anchors, onChange];
    const on = (id, handler) => ($(id).onclick = reporting(handler));
    on("learn", () => this.#send("PUT", "", {}));
    on("learn-now", () => this.#send("POST", "/run"));
    on("learn-again", () => this.#send("POST", "/run"));
    on("learn-report", () => showReport(this.#installed?.report ?? `${this.#path}/report`));
    on("learn-discard", () => this.#send("DELETE", ""));
    on("learn-move", async () => {
      const { anchor, x, y } = this.walk.result.misplaced;
      await anchors.move(anchor, x, y);
      await this.#send("POST", "/run");
    });
    on("learn-install", () => confirm("This model may make positions worse. Install it anyway?") && this.#install(true));
  }

  get #path() {
    return `${roomPath(this.room)}/range-calibration`;
  }

  enter(room) {
    this.room = room;
    this.#changes++;
    this.#installed = null;
    this.#show(null);
  }

  /** `state` is the room's own word on its calibration. */
  async refresh(state) {
    const changes = this.#changes;
    const walk = (state || this.walk) && access.scopes.includes("admin") ? await get(this.#path).catch(() => null) : null;
    if (changes !== this.#changes || this.#busy) return;
    this.#show(walk);
    if (!walk || sessionStorage.getItem(this.#path) !== `${walk.started}`) return;
    if (walk.state === "walking" && walk.seconds >= WALK_SECONDS) await reporting(() => this.#send("POST", "/run"))();
    else if (walk.result?.accepted) await reporting(() => this.#install(false))();
  }

  async #install(force) {
    const { result } = this.walk;
    const { model_version } = await this.#request("POST", `/install?force=${force}`);
    this.#installed = { result, report: `${roomPath(this.room)}/models/${model_version}/report` };
    navigator.vibrate?.(200);
    this.#show(null);
  }

  async #send(method, path, json) {
    const walk = await this.#request(method, path, json);
    if (walk) sessionStorage.setItem(this.#path, walk.started);
    this.#installed = null;
    this.#show(walk);
  }

  /** After a refusal the page no longer goes on by itself, so that the user is told once. */
  async #request(method, path, json) {
    this.#busy = true;
    try {
      const response = await change(method, this.#path + path, { json });
      return response.status === 204 ? null : await response.json();
    } catch (error) {
      if (!(error instanceof TypeError)) sessionStorage.removeItem(this.#path);
      throw error;
    } finally {
      this.#busy = false;
      this.#changes++;
    }
  }

  #show(walk) {
    this.walk = walk;
    const [state, result] = [walk?.state, walk?.result ?? this.#installed?.result];
    const shown = {
      learning: this.anchors.usable || walk,
      learn: !walk,
      "learn-progress": state === "walking" || state === "running",
      "learn-now": state === "walking",
      "learn-again": ["failed", "cancelled", "done"].includes(state),
      "learn-move": walk?.result?.misplaced,
      "learn-install": walk?.result,
      "learn-report": result,
      "learn-verdict": result,
      "learn-discard": walk,
    };
    for (const [id, visible] of Object.entries(shown)) $(id).hidden = !visible;
    if (state === "walking") $("learn-progress").value = walk.seconds / WALK_SECONDS;
    else $("learn-progress").removeAttribute("value");
    if (result) showVerdict($("learn-verdict"), result);
    if (walk?.result?.misplaced) setText($("learn-move"), `Move ${walk.result.misplaced.anchor} there`);
    setText($("learn-state"), this.#describe(walk));
    $("learn-state").classList.toggle("warning", Boolean(walk?.problem));
    this.onChange();
  }

  #describe(walk) {
    if (!walk) return this.#installed ? "Installed. The Room panel can go back to the model before." : "Carry a tag around the whole room for two minutes.";
    if (walk.state !== "walking") return walk.problem ?? (walk.state === "running" ? "Learning. Tracking goes on." : "");
    if (!walk.ranges && walk.seconds > SILENT_SECONDS) return "No ranges are coming. Wake the tag, or check its source.";
    const left = Math.max(0, Math.round(WALK_SECONDS - walk.seconds));
    return `Keep walking, along the walls and across the middle. ${left} s left, ${walk.ranges.toLocaleString()} ranges so far.`;
  }
}
