// The history panel: a period, its player, its totals and its download.

import { download, get, roomPath } from "./api.js";
import { $, inOrder, reporting, row, setOptions, setText } from "./dom.js";
import { heatColour } from "./paint.js";
import { Period } from "./period.js";
import { duration, hoursAndMinutes, isEpoch } from "./time.js";

const MOST_ROWS = 200;
const MOST_OFFERED = 2000;
const TRAIL_POINTS = 16;
const SLEEP_SECONDS = 360;

export class History {
  summary = null;
  #form = $("range");
  #loading = null;
  #playing = false;

  /** `latest` gives the room's newest time, from which the presets count back. */
  constructor(directory, redraw, latest, onLoad) {
    Object.assign(this, { directory, redraw, onLoad });
    this.period = new Period(this.#form, () => this.chosenTime ?? latest());
    this.#form.onsubmit = reporting(() => this.#load());
    this.#form.whose.onchange = () => this.#form.requestSubmit();
    $("download").onclick = reporting(() => download(`${roomPath(this.room)}/export?${this.#query()}`, `${this.room}.csv`));
    $("play").onclick = () => this.#setPlaying(!this.#playing);
    $("show-path").onchange = redraw;
    $("show-heat").onchange = () => (this.showLegend(null), redraw());
    $("scrub").oninput = () => this.#seek(this.start + ((this.end - this.start) * $("scrub").value) / $("scrub").max);
    const shades = Array.from({ length: 11 }, (_, step) => heatColour(step / 10));
    $("heat-scale").style.background = `linear-gradient(to right, ${shades.join(", ")})`;
  }

  /** Offer the room's tags, and load the last minutes of all of them, or the whole path of the `chosen` live tag. */
  open(tags, chosen) {
    const { nameOf, groups } = this.directory;
    const offered = new Set([...tags.sort((a, b) => inOrder(nameOf(a), nameOf(b))).slice(0, MOST_OFFERED), ...(chosen ? [chosen.id] : [])]);
    const option = (filter, text) => [`${new URLSearchParams(filter)}`, text];
    const ofGroups = groups.map((group) => option({ group }, `The group ${group}`));
    setOptions(this.#form.whose, [["", "All tags"], ...ofGroups, ...[...offered].map((tag) => option({ tag }, nameOf(tag)))]);
    [this.#form.whose.value] = option(chosen ? { tag: chosen.id } : {});
    [$("show-path").checked, this.chosenTime] = [Boolean(chosen), chosen?.now.t];
    this.period.begin();
  }

  /** A tag that has gone longer than this between two points of its track was not followed meanwhile. */
  get longestStep() {
    return Math.max(5, 3 * this.summary.step);
  }

  paths() {
    return this.summary.tags.map(({ tag, track }) => ({ track, colour: this.directory.colourOf(tag, { x: track[0][1], y: track[0][2] }) }));
  }

  showLegend(heat) {
    $("heat-legend").hidden = !heat;
    if (!heat) return;
    setText($("heat-title"), `Time per ${heat.size} m square`);
    setText($("heat-most"), hoursAndMinutes(heat.most));
  }

  close() {
    this.#loading?.abort();
    this.#setPlaying(false);
    this.summary = null;
    this.showLegend(null);
    $("player").hidden = true;
  }

  /** The tags at the player's time, in the shape that the map paints. */
  tags() {
    const longest = this.longestStep;
    return this.summary.tags.flatMap(({ tag, track }) => {
      const index = track.findLastIndex(([t]) => t <= this.time);
      if (index < 0) return [];
      const [[t, x, y], next] = [track[index], track[index + 1]];
      const share = next && next[0] - t <= longest ? (this.time - t) / (next[0] - t) : 0;
      const now = share ? { x: x + share * (next[1] - x), y: y + share * (next[2] - y) } : { x, y };
      const recent = track.slice(Math.max(0, index - TRAIL_POINTS), index + 1).filter(([then]) => t - then < 4 * longest);
      const trail = [...recent.map(([, x, y]) => ({ x, y })), now];
      const isAsleep = next && next[0] - t <= SLEEP_SECONDS && Math.hypot(next[1] - x, next[2] - y) < 1;
      const [name, colour] = [this.directory.nameOf(tag), this.directory.colourOf(tag, now)];
      return [{ id: tag, name, colour, stale: this.time - t > longest && !isAsleep, now, trail }];
    });
  }

  #query() {
    return [this.period.query(), this.#form.whose.value].join("&");
  }

  async #load() {
    this.close();
    this.#loading = new AbortController();
    $("history-state").textContent = "Loading…";
    const summary = await get(`${roomPath(this.room)}/summary?${this.#query()}`, { signal: this.#loading.signal }).catch((error) => {
      if (error.name !== "AbortError") $("history-state").textContent = "";
      throw error;
    });
    const { tags } = summary;
    const thinned = summary.step > 1 ? `Thinned to a point every ${duration(summary.step)}. The download has them all.` : "";
    $("history-state").textContent = tags.length ? thinned : "Nothing was recorded in this period.";
    if (!tags.length) return this.redraw();
    this.summary = summary;
    this.start = tags.reduce((least, { track }) => Math.min(least, track[0][0]), Infinity);
    this.end = tags.reduce((most, { track }) => Math.max(most, track.at(-1)[0]), -Infinity);
    const inZones = (zones) => Object.entries(zones).map(([name, seconds]) => `${name} ${hoursAndMinutes(seconds)}`);
    const farthest = tags.toSorted((a, b) => b.distance - a.distance).slice(0, MOST_ROWS);
    $("totals").replaceChildren(...farthest.map((t) => row(this.directory.nameOf(t.tag), `${t.distance.toFixed(1)} m`, inZones(t.zones).join("\n"))));
    $("player").hidden = false;
    this.#seek($("show-path").checked ? this.end : this.start);
    this.onLoad();
  }

  #seek(time) {
    this.time = Math.min(time, this.end);
    $("scrub").value = ($("scrub").max * (this.time - this.start)) / (this.end - this.start || 1);
    const text = isEpoch(time) ? new Date(this.time * 1000).toLocaleString() : `${this.time.toFixed(1)} s`;
    $("clock").textContent = $("scrub").ariaValueText = text;
    this.redraw();
  }

  #setPlaying(playing) {
    cancelAnimationFrame(this.frame);
    this.#playing = playing;
    $("play").textContent = playing ? "Pause" : "Play";
    if (!playing) return;
    if (this.time >= this.end) this.#seek(this.start);
    let before = null;
    const tick = (now) => {
      this.#seek(this.time + ((now - (before ?? now)) / 1000) * $("speed").value);
      before = now;
      if (this.time >= this.end) this.#setPlaying(false);
      else this.frame = requestAnimationFrame(tick);
    };
    this.frame = requestAnimationFrame(tick);
  }
}
