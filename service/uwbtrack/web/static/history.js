// The history panel: a period, its player, its totals and its download.

import { access, get, request, roomPath } from "./api.js";
import { $, duration, element, isEpoch, reporting, row } from "./dom.js";
import { colourOf } from "./live.js";

const MOST_ROWS = 200;
const TRAIL_POINTS = 16;

const toField = (t) => new Date(t * 1000 - new Date(t * 1000).getTimezoneOffset() * 60000).toISOString().slice(0, 19);

export class History {
  summary = null;
  #form = $("range");
  #loading = null;
  #playing = false;

  /** `latest` gives the room's newest time, from which the presets count back. */
  constructor(redraw, latest, onLoad) {
    Object.assign(this, { redraw, latest, onLoad });
    for (const button of $("presets").children) button.onclick = () => this.showLast(Number(button.dataset.seconds));
    this.#form.onsubmit = reporting(() => this.#load());
    $("download").onclick = reporting(() => this.#download());
    $("play").onclick = () => this.#setPlaying(!this.#playing);
    $("show-heat").onchange = redraw;
    $("scrub").oninput = () => this.#seek(this.start + ((this.end - this.start) * $("scrub").value) / $("scrub").max);
  }

  showLast(seconds) {
    this.#form.from.value = seconds ? toField(this.latest() - seconds) : "";
    this.#form.to.value = seconds ? toField(this.latest() + 1) : "";
    this.#form.requestSubmit();
  }

  close() {
    this.#loading?.abort();
    this.#setPlaying(false);
    this.summary = null;
    $("player").hidden = true;
  }

  /** The tags at the player's time, in the shape that the map paints. */
  tags() {
    const longest = Math.max(5, 3 * this.summary.step);
    return this.summary.tags.flatMap(({ tag, track }) => {
      const index = track.findLastIndex(([t]) => t <= this.time);
      if (index < 0) return [];
      const [[t, x, y], next] = [track[index], track[index + 1]];
      const share = next && next[0] - t <= longest ? (this.time - t) / (next[0] - t) : 0;
      const now = share ? { x: x + share * (next[1] - x), y: y + share * (next[2] - y) } : { x, y };
      const recent = track.slice(Math.max(0, index - TRAIL_POINTS), index + 1).filter(([then]) => t - then < 4 * longest);
      const trail = [...recent.map(([, x, y]) => ({ x, y })), now];
      return [{ name: tag, colour: colourOf(tag), stale: this.time - t > longest, now, trail }];
    });
  }

  #query() {
    const given = ["from", "to"].filter((name) => this.#form[name].value);
    return new URLSearchParams(given.map((name) => [name, new Date(this.#form[name].value) / 1000]));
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
    const inZones = (zones) => Object.entries(zones).map(([name, seconds]) => `${name} ${duration(seconds)}`);
    const farthest = tags.toSorted((a, b) => b.distance - a.distance).slice(0, MOST_ROWS);
    $("totals").replaceChildren(...farthest.map((t) => row(t.tag, `${t.distance.toFixed(1)} m`, inZones(t.zones).join("\n"))));
    $("player").hidden = false;
    this.#seek(this.start);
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

  async #download() {
    const path = `${roomPath(this.room)}/export?${this.#query()}`;
    // A plain link streams to disk, but cannot carry a token.
    const href = access.token_needed ? URL.createObjectURL(await (await request(path)).blob()) : path;
    element("a", { href, download: `${this.room}.csv` }).click();
    if (access.token_needed) setTimeout(() => URL.revokeObjectURL(href), 60000);
  }
}
