// The alerts that are open, and those of the past.

import { get, roomPath } from "./api.js";
import { $, button, entry, listed, reporting, setChildren, setText } from "./dom.js";
import { clockTime, duration } from "./time.js";

const MOST_OPEN = 200;
const PAGE = 30;
const ENDINGS = { timeout: "after a silence", changed: "by a change to a rule, a group or a zone" };

const keyOf = ({ rule, kind, tags }) => JSON.stringify([rule, kind === "occupancy" || tags]);

export class Alerts {
  open = [];
  #past = [];
  #wanted = PAGE;
  #more = {};

  constructor(directory, onSelect) {
    Object.assign(this, { directory, onSelect });
    $("older-alerts").onclick = reporting(async () => {
      this.#wanted += 3 * PAGE;
      await this.refresh(true);
      this.show();
    });
  }

  enter(room) {
    [this.room, this.open, this.#past, this.#wanted, this.#more] = [room, [], [], PAGE, {}];
  }

  async refresh(withPast) {
    const { room } = this;
    const page = (query) => get(`${roomPath(room)}/alerts?newest=true&${query}`);
    const [open, past] = await Promise.all([page(`open=true&limit=${MOST_OPEN}`), withPast && page(`limit=${this.#wanted}`)]);
    if (room !== this.room) return;
    [this.open, this.#more.open] = [open.alerts, open.next];
    if (past) [this.#past, this.#more.past] = [past.alerts, past.next];
  }

  add(alerts) {
    const open = new Map(this.open.toReversed().map((alert) => [keyOf(alert), alert]));
    for (const alert of alerts) {
      open.delete(keyOf(alert));
      if (alert.state === "raised") open.set(keyOf(alert), alert);
    }
    this.open = [...open.values()].reverse().slice(0, MOST_OPEN);
    const newer = alerts.filter(({ id }) => id > (this.#past[0]?.id ?? 0)).reverse();
    this.#past = [...newer, ...this.#past].slice(0, this.#wanted);
  }

  showCount() {
    setText($("alert-count"), `${this.open.length}${this.#more.open ? "+" : ""}`);
    $("alert-count").hidden = !this.open.length;
  }

  show() {
    const openEntry = (alert) => {
      const find = alert.tags.slice(0, 1).map((tag) => button("Show", () => this.onSelect(tag), { value: tag }));
      return entry(alert.rule, [this.#describe(alert), `Since ${clockTime(alert.t)}`], ...find);
    };
    const pastEntry = (alert) => {
      const when = `${alert.state === "raised" ? "Raised" : `Cleared ${ENDINGS[alert.reason] ?? ""}`.trim()} at ${clockTime(alert.t)}`;
      return entry(alert.rule, [this.#describe(alert), [when, alert.state === "raised" ? "warning" : "detail"]]);
    };
    setChildren($("open-alerts"), this.open.map(openEntry));
    setChildren($("past-alerts"), this.#past.map(pastEntry));
    $("no-open-alerts").hidden = this.open.length > 0;
    $("no-past-alerts").hidden = this.#past.length > 0;
    $("older-alerts").hidden = !this.#more.past;
  }

  #describe({ kind, state, tags, value }) {
    const names = tags.map(this.directory.nameOf);
    const who = kind === "proximity" ? names.join(" and ") : listed(names, 6);
    if (value === null || (kind === "occupancy" && state === "cleared")) return who;
    const figure = { proximity: `${value.toFixed(1)} m apart`, speed: `${value.toFixed(1)} m/s`, silence: `silent for ${duration(value)}`, occupancy: `${value} inside` };
    return [who, figure[kind]].filter(Boolean).join(": ");
  }
}
