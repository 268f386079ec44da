// A room's rules: the list, and the form that makes or edits one.

import { change, get, roomPath } from "./api.js";
import { $, button, entry, reporting, setChildren, setOptions } from "./dom.js";
import { duration } from "./time.js";

// The field that the form's number stands for, and its label.
const FIGURES = {
  proximity: ["distance", "Distance in metres"],
  speed: ["limit", "Speed limit in m/s"],
  silence: ["seconds", "Seconds of silence"],
  occupancy: ["limit", "Most tags allowed inside"],
};

function describe({ kind, distance, groups, limit, seconds, group, zone }) {
  const who = group ? `A tag of “${group}”` : "A tag";
  if (kind === "proximity") return `A tag of “${groups[0]}” is within ${distance} m of one of “${groups[1]}”`;
  if (kind === "speed") return `${who} is faster than ${limit} m/s${zone ? ` in ${zone}` : ""}`;
  if (kind === "silence") return `${who} is silent for ${duration(seconds)}`;
  return limit ? `More than ${limit} ${group ? `tags of “${group}”` : "tags"} are in ${zone}` : `${who} is in ${zone}`;
}

export class Rules {
  #all = [];
  #editing = null;
  #form = $("rule-form");

  constructor(directory, zones) {
    Object.assign(this, { directory, zones });
    $("add-rule").onclick = () => this.#open(null);
    this.#form.kind.onchange = () => this.#showFields();
    this.#form.onreset = () => this.#setOpen(false);
    this.#form.onsubmit = reporting(() => this.#save());
  }

  enter(room) {
    this.room = room;
    this.#form.reset();
    this.#show([]);
  }

  async refresh() {
    const { room } = this;
    const { rules } = await get(`${roomPath(room)}/rules`);
    if (room === this.room) this.#show(rules);
  }

  #show(rules) {
    this.#all = rules;
    const ruleEntry = ({ name, problem, ...rule }) => {
      const edit = button("Edit", () => this.#open(this.#all.find((one) => one.name === name)), { ariaLabel: `Edit ${name}` });
      return entry(name, [describe(rule), [problem, "warning"]], edit, button("✕", () => this.#delete(name), { ariaLabel: `Delete ${name}` }));
    };
    setChildren($("rules"), rules.map(ruleEntry));
  }

  #path(name) {
    return `${roomPath(this.room)}/rules/${encodeURIComponent(name)}`;
  }

  #setOpen(isOpen) {
    this.#form.hidden = !isOpen;
    $("add-rule").hidden = $("rules").hidden = isOpen;
  }

  #open(rule) {
    const form = this.#form;
    form.reset();
    this.#editing = rule;
    const groups = [...new Set([...this.directory.groups, ...(rule?.groups ?? []), rule?.group])].filter(Boolean).map((name) => [name]);
    for (const select of [form.group, form.other]) setOptions(select, [["", "All tags"], ...groups]);
    setOptions(form.zone, [["", "Everywhere"], ...this.zones.all.map(({ name }) => [name])]);
    if (rule) {
      const [group, other] = rule.groups ?? [rule.group];
      const values = { rule: rule.name, kind: rule.kind, figure: rule[FIGURES[rule.kind][0]], group, other, zone: rule.zone };
      for (const [field, value] of Object.entries(values)) form[field].value = value ?? "";
    }
    this.#showFields();
    this.#setOpen(true);
    form.scrollIntoView({ block: "start" });
  }

  #showFields() {
    const form = this.#form;
    const kind = form.kind.value;
    $("rule-figure").textContent = FIGURES[kind][1];
    Object.assign(form.figure, { step: kind === "occupancy" ? 1 : "any", min: kind === "occupancy" ? 0 : 0.01 });
    form.other.parentNode.hidden = form.other.disabled = kind !== "proximity";
    form.zone.parentNode.hidden = form.zone.disabled = kind === "proximity" || kind === "silence";
    for (const [select, required, any] of [[form.group, kind === "proximity", "All tags"], [form.other, true], [form.zone, kind === "occupancy", "Everywhere"]]) {
      select.required = required;
      select.options[0].text = required ? "Choose…" : any;
    }
    $("no-groups").hidden = kind !== "proximity" || form.group.length > 1;
  }

  async #save() {
    const form = this.#form;
    const [name, kind, old] = [form.rule.value.trim(), form.kind.value, this.#editing];
    if (name !== old?.name && this.#all.some((rule) => rule.name === name)) throw new Error(`There is a rule “${name}” already. Choose another name.`);
    // The settings that only the API offers are kept.
    const rule = { ...(old?.kind === kind ? old : {}), kind, [FIGURES[kind][0]]: form.figure.valueAsNumber };
    if (kind === "proximity") rule.groups = [form.group.value, form.other.value];
    else rule.group = form.group.value || null;
    if (!form.zone.disabled) rule.zone = form.zone.value || null;
    await change("PUT", this.#path(name), { json: rule });
    if (old && old.name !== name) await change("DELETE", this.#path(old.name));
    form.reset();
    await this.refresh();
  }

  async #delete(name) {
    if (!confirm(`Delete the rule “${name}”? Its past alerts stay.`)) return;
    await change("DELETE", this.#path(name));
    await this.refresh();
  }
}
