// The calibrate panel. The service holds the walk, so a reload or a locked screen loses nothing.

import { access, change, get, need, roomPath } from "./api.js";
import { $, element, reporting, setText } from "./dom.js";
import { MarksForm } from "./marks_form.js";
import { showReport, showVerdict } from "./models.js";

const ADVISED_SECONDS = 600;
const FEWEST_ARRIVALS = 5;
const FAR_FROM_MARK = 2;

export class Calibration {
  walk = null;
  #chosen = null;
  #walkingOn = false;
  #changes = 0;
  #wakeLock = null;

  constructor(onChange, onInstalled) {
    this.onChange = onChange;
    this.form = new MarksForm(onChange, (walk) => this.#send("PUT", "", walk));
    const on = (id, handler) => ($(id).onclick = reporting(handler));
    on("arrive", () => this.#arrive());
    on("undo-arrival", () => this.#send("DELETE", "/arrivals/last"));
    on("run-calibration", () => this.#send("POST", "/run"));
    on("cancel-calibration", () => this.#send("DELETE", "/run"));
    on("fit-frame", () => this.#send("PUT", "", { ...this.walk, fit_frame: true }));
    on("result-report", () => showReport(`${this.#path}/report`));
    on("walk-more", () => ((this.#walkingOn = true), this.#show(this.walk)));
    on("discard-walk", () => confirm("Discard this walk? The room's model stays as it is.") && this.#end("DELETE", ""));
    on("install-result", async () => {
      const forced = !this.walk.result.accepted;
      if (forced && !confirm("This model was not shown to help, and may make positions worse. Install it anyway?")) return;
      await this.#end("POST", `/install?force=${forced}`);
      onInstalled();
    });
    $("other-mark").onchange = ({ target }) => ((this.#chosen = Number(target.value)), this.#show(this.walk));
    document.addEventListener("visibilitychange", () => this.#keepAwake());
  }

  get #path() {
    return `${roomPath(this.room)}/calibration`;
  }

  /** What the map shows: the marks, and during a walk its legs and the next mark. */
  get shown() {
    if (!this.walk) return { marks: this.form.marks, legs: [] };
    return { ...this.walk, here: this.walk.arrivals.at(-1)?.mark, next: this.#chosen ?? this.walk.next };
  }

  enter(room) {
    this.room = room;
    this.#chosen = null;
    this.#changes++;
    this.form.enter(room);
    this.#show(null);
  }

  /** `state` is the room's own word on its calibration. */
  async refresh(state) {
    const changes = this.#changes;
    if (state) await need("admin");
    const walk = state && access.scopes.includes("admin") ? await get(this.#path) : null;
    // An answer that was on its way during a change is already out of date.
    if (changes === this.#changes && (walk || performance.now() - (this.changedAt ?? -Infinity) > 3000)) this.#show(walk);
  }

  async #send(method, path, json) {
    this.#changes++;
    const walk = await (await change(method, this.#path + path, { json })).json();
    this.#changes++;
    this.changedAt = performance.now();
    this.#chosen = null;
    this.#walkingOn = false;
    this.#show(walk);
  }

  async #end(method, path) {
    await change(method, this.#path + path);
    this.#changes++;
    this.#show(null);
  }

  async #arrive() {
    $("arrive").disabled = true;
    try {
      await this.#send("POST", "/arrivals", { mark: this.shown.next, number: this.walk.arrivals.length });
      navigator.vibrate?.(40);
    } finally {
      $("arrive").disabled = false;
    }
  }

  #show(walk) {
    this.walk = walk;
    const step = !walk ? "marks-form" : { running: "calibrating", done: !this.#walkingOn && "result" }[walk.state] || "walking";
    if ($(step).hidden) $("calibrate-panel").scrollTop = 0;
    for (const id of ["marks-form", "walking", "calibrating", "result"]) $(id).hidden = id !== step;
    $("discard-walk").hidden = !walk;
    if (step === "walking") this.#showWalk(walk);
    if (step === "result") showResult(walk.result);
    this.#keepAwake();
    this.onChange();
  }

  #showWalk({ marks, arrivals, legs, seconds, problem, fit_frame }) {
    const { next } = this.shown;
    const { name, x, y } = marks[next];
    setText($("next-mark"), `${arrivals.length ? "Walk straight" : "Take the tag"} to mark ${name}, at ${x}, ${y}`);
    setText($("arrive"), `I am at mark ${name}`);
    const names = marks.map((mark) => `Mark ${mark.name}`);
    if (names.join() !== [...$("other-mark").options].map(({ text }) => text).join()) {
      $("other-mark").replaceChildren(...names.map((text, value) => element("option", { value }, text)));
    }
    $("other-mark").value = next;
    const walked = legs.filter(({ passes }) => passes).length;
    const progress = Math.min(walked / legs.length, seconds / ADVISED_SECONDS);
    $("walk-progress").value = progress;
    const minutes = `${Math.floor(seconds / 60)}:${`${Math.floor(seconds % 60)}`.padStart(2, "0")}`;
    const advice = progress >= 1 ? " That is enough." : walked === legs.length ? " You can finish now, but more laps make it better." : "";
    setText($("walk-state"), `${walked} of ${legs.length} legs covered, in ${minutes} of 10:00.${advice}`);
    $("undo-arrival").disabled = !arrivals.length;
    $("run-calibration").disabled = arrivals.length < FEWEST_ARRIVALS;
    $("run-calibration").classList.toggle("primary", progress >= 1);
    const far = !fit_frame && arrivals.length > 1 && arrivals.slice(-3).every(({ distance }) => distance > FAR_FROM_MARK);
    const warning = problem ?? (far ? "The tag shows far from the marks. If you measured them from a corner of your own, fit the frame." : "");
    setText($("walk-problem"), warning);
    $("walk-problem").hidden = !warning;
    $("fit-frame").hidden = fit_frame || !warning.includes("fit the frame");
  }

  async #keepAwake() {
    const wanted = !$("walking").hidden && !document.hidden;
    if (wanted === Boolean(this.#wakeLock)) return;
    const earlier = this.#wakeLock;
    // Browsers offer this only over HTTPS, and drop it whenever the page is hidden.
    this.#wakeLock = wanted ? Promise.resolve(navigator.wakeLock?.request("screen")).catch(() => null) : null;
    (await earlier)?.release();
  }
}

function showResult({ accepted, verdict }) {
  showVerdict($("verdict"), { accepted, verdict });
  setText($("install-result"), accepted ? "Install" : "Install anyway");
  $("install-result").classList.toggle("primary", accepted);
}
