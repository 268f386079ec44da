// Reference tags: their live error, and adding and removing one.

import { change, get, roomPath } from "./api.js";
import { $, element, reporting, setText } from "./dom.js";
import { duration } from "./time.js";

const SILENT_SECONDS = 60;

function describe({ tag, reference, error, coverage, last_heard, drifted }) {
  const silence = Date.now() / 1000 - last_heard;
  const figures = error === null ? "not heard yet" : `error ${error.toFixed(2)} m, inside its 95% circle ${Math.round(100 * coverage)}% of the time`;
  const state = `${drifted ? ", drifted" : ""}${last_heard && silence > SILENT_SECONDS ? `, silent for ${duration(silence)}` : ""}`;
  return `${tag} at ${reference.join(", ")}\n${figures}${state}`;
}

export class References {
  all = [];

  constructor(onChange) {
    this.onChange = onChange;
    const form = $("reference-form");
    form.onsubmit = reporting(async () => {
      await this.#set(form.tag.value, [form.x.valueAsNumber, form.y.valueAsNumber]);
      form.reset();
    });
  }

  show({ name, references }) {
    const tags = (list) => JSON.stringify(list.map(({ tag }) => tag));
    if (name !== this.room || tags(references) !== tags(this.all)) $("references").replaceChildren(...references.map((one) => this.#entry(one)));
    [this.room, this.all] = [name, references];
    references.forEach((one, index) => {
      const text = $("references").children[index].firstChild;
      setText(text, describe(one));
      text.classList.toggle("warning", one.drifted);
    });
  }

  #entry({ tag }) {
    const onclick = reporting(() => this.#set(tag, null));
    return element("li", {}, element("span"), element("button", { className: "link", ariaLabel: `Remove the reference ${tag}`, onclick }, "✕"));
  }

  async #set(tag, reference) {
    const path = `${roomPath(this.room)}/tags/${encodeURIComponent(tag)}`;
    await change("PUT", path, { json: { ...(await get(path)), reference } });
    await this.onChange();
  }
}
