// The reports panel: time in zones, visits and distance over a period.

import { download, get, roomPath } from "./api.js";
import { $, counted, inOrder, reporting, row, setOptions } from "./dom.js";
import { Period } from "./period.js";
import { hoursAndMinutes } from "./time.js";

const MOST_LINES = 300;

const metres = (distance) => (distance < 1000 ? `${distance.toFixed(0)} m` : `${(distance / 1000).toFixed(2)} km`);

export class Reports {
  #form = $("report-form");
  #report = null;
  #loading = null;

  constructor(latest) {
    this.period = new Period(this.#form, latest);
    this.#form.onsubmit = reporting(() => this.#load());
    this.#form.by.onchange = this.#form.zone.onchange = () => this.#show();
    $("download-report").onclick = reporting(() => download(`${this.#path}&format=csv&by=${this.#form.by.value}`, `${this.room}-report.csv`));
  }

  get #path() {
    return `${roomPath(this.room)}/report?${this.period.query()}`;
  }

  close() {
    this.#loading?.abort();
    this.#report = null;
    this.#show();
  }

  async #load() {
    this.close();
    this.#loading = new AbortController();
    $("report-state").textContent = "Loading…";
    this.#report = await get(this.#path, { signal: this.#loading.signal }).catch((error) => {
      if (error.name !== "AbortError") $("report-state").textContent = "";
      throw error;
    });
    setOptions(this.#form.zone, [["", "All zones"], ...this.#report.zones.map((name) => [name])]);
    this.#show();
  }

  #show() {
    const [byTag, zone] = [this.#form.by.value === "tag", this.#form.zone.value];
    const title = (line) => (byTag ? (line.name ?? line.tag) : `${line.group ?? "No group"} (${counted(line.tags, "tag")})`);
    const longestFirst = (a, b) => (zone ? b.zones[zone].seconds - a.zones[zone].seconds : 0) || inOrder(title(a), title(b));
    const lines = (this.#report?.[byTag ? "tags" : "groups"] ?? []).filter(({ zones }) => !zone || Object.hasOwn(zones, zone)).sort(longestFirst);
    const stay = (name, { seconds, visits }, distance = "") => row(name, hoursAndMinutes(seconds), `${visits}`, distance);
    const rows = (line) => {
      if (zone) return [stay(title(line), line.zones[zone], metres(line.distance))];
      const whole = Object.assign(stay(title(line), { seconds: line.seconds, visits: "" }, metres(line.distance)), { className: "whole" });
      return [whole, ...Object.entries(line.zones).map(([name, own]) => Object.assign(stay(name, own), { className: "part" }))];
    };
    $("report-lines").replaceChildren(...lines.slice(0, MOST_LINES).flatMap(rows));
    $("report-lines").parentNode.hidden = !lines.length;
    const empty = zone ? "No tag was in this zone in this period." : "Nothing was recorded in this period.";
    const cut = lines.length > MOST_LINES ? `These are the first ${MOST_LINES} of ${lines.length.toLocaleString()}. The CSV has them all.` : "";
    $("report-state").textContent = this.#report && (lines.length ? cut : empty);
  }
}
