// The part of a form that chooses a period: dates in the browser's time zone, or seconds on a source's own clock.

import { isEpoch } from "./time.js";

const toField = (t) => new Date(t * 1000 - new Date(t * 1000).getTimezoneOffset() * 60000).toISOString().slice(0, 19);

/** By the calendar, because a day on which the clocks change does not have 24 hours. */
function midnight(daysAgo) {
  const now = new Date();
  return new Date(now.getFullYear(), now.getMonth(), now.getDate() - daysAgo) / 1000;
}

export class Period {
  /** `latest` gives the room's newest time. A preset has `data-seconds` before that, or `data-days` as "FROM TO" days ago. */
  constructor(form, latest) {
    Object.assign(this, { form, latest });
    this.presets = [...form.querySelectorAll(".presets button")];
    for (const preset of this.presets) preset.onclick = () => this.choose(preset);
    for (const field of [form.from, form.to]) field.oninput = () => this.#mark(null);
  }

  /** Take the first preset that suits the room's clock, and load its period. */
  begin() {
    for (const preset of this.presets) preset.hidden = "days" in preset.dataset && !isEpoch(this.latest());
    this.choose(this.presets.find(({ hidden }) => !hidden));
  }

  choose(preset) {
    const [{ seconds, days }, latest] = [preset.dataset, this.latest()];
    const ends = days?.split(" ").map((ago) => midnight(Number(ago))) ?? (seconds ? [Math.floor(latest - seconds), Math.ceil(latest)] : []);
    [this.form.from, this.form.to].forEach((field, end) => {
      field.value = "";
      Object.assign(field, isEpoch(latest) ? { type: "datetime-local", step: 1 } : { type: "number", step: "any", placeholder: "seconds" });
      if (ends.length) field.value = isEpoch(latest) ? toField(ends[end]) : ends[end];
    });
    this.#mark(preset);
    this.form.requestSubmit();
  }

  query() {
    const given = [this.form.from, this.form.to].filter(({ value }) => value);
    return new URLSearchParams(given.map(({ name, type, value }) => [name, type === "number" ? value : new Date(value) / 1000]));
  }

  #mark(chosen) {
    for (const preset of this.presets) preset.ariaPressed = preset === chosen;
  }
}
