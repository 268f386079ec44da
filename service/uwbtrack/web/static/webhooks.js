// Webhooks: their state, a test message, and the form that makes or edits one.

import { change, get } from "./api.js";
import { $, button, entry, reporting, setChildren, setText } from "./dom.js";
import { showSecret } from "./site.js";
import { clockTime } from "./time.js";

const pathOf = (name) => `v1/webhooks/${encodeURIComponent(name)}`;

function describe({ state, problem, waiting, delivered, last_delivery, next_attempt }) {
  const counts = `${delivered.toLocaleString()} delivered${last_delivery ? `, the last at ${clockTime(last_delivery)}` : ""}. ${waiting.toLocaleString()} waiting.`;
  if (state === "ok") return [[`Working. ${counts}`, "detail"]];
  const next = state === "disabled" ? "It is turned off. Save it again to turn it on." : next_attempt ? `The next attempt is at ${clockTime(next_attempt)}.` : "";
  return [counts, [`Not delivering: ${problem} ${next}`, "warning"]];
}

export class Webhooks {
  #all = [];
  #trials = new Map();
  #form = $("webhook-form");

  constructor() {
    $("add-webhook").onclick = () => this.#open(null);
    this.#form.onreset = () => this.#setOpen(false);
    this.#form.onsubmit = reporting(() => this.#save());
  }

  async refresh(rooms = this.rooms) {
    this.rooms = rooms;
    const { webhooks, allowed_hosts } = await get("v1/webhooks");
    this.#all = webhooks;
    const hosts = allowed_hosts.length ? `This service may call ${allowed_hosts.join(", ")}. For another host, start` : "To allow a host, start";
    setText($("allowed-hosts"), `A webhook tells another system of each entry, exit and alert. ${hosts} the service with --allow-webhook HOST.`);
    const webhookEntry = ({ name, url, rooms, types, ...state }) => {
      const scope = `${types?.join(", ") ?? "Everything"} from ${rooms?.join(", ") ?? "every room"}`;
      const buttons = [
        button("Test", () => this.#test(name), { ariaLabel: `Test ${name}` }),
        button("Edit", () => this.#open(this.#all.find((one) => one.name === name)), { ariaLabel: `Edit ${name}` }),
        button("✕", () => this.#delete(name), { ariaLabel: `Delete ${name}` }),
      ];
      return entry(name, [url, scope, ...describe(state), this.#trials.get(name) ?? ""], ...buttons);
    };
    setChildren($("webhooks"), webhooks.map(webhookEntry));
  }

  #setOpen(isOpen) {
    this.#form.hidden = !isOpen;
    $("add-webhook").hidden = isOpen;
  }

  #open(webhook) {
    const form = this.#form;
    form.reset();
    Object.assign(form.webhook, { value: webhook?.name ?? "", readOnly: Boolean(webhook) });
    form.url.value = webhook?.url ?? "";
    const choices = [null, ...this.rooms.map((room) => [room]), ...(webhook?.rooms ? [webhook.rooms] : [])];
    const options = new Map(choices.map((rooms) => [JSON.stringify(rooms), rooms?.join(", ") ?? "Every room"]));
    form.rooms.replaceChildren(...[...options].map(([value, text]) => new Option(text, value)));
    form.rooms.value = JSON.stringify(webhook?.rooms ?? null);
    for (const box of form.types) box.checked = webhook?.types?.includes(box.value) ?? true;
    this.#setOpen(true);
    form.scrollIntoView({ block: "start" });
  }

  async #save() {
    const form = this.#form;
    const name = form.webhook.value.trim();
    if (!form.webhook.readOnly && this.#all.some((one) => one.name === name)) throw new Error(`There is a webhook “${name}” already. Choose another name.`);
    const types = [...form.types].filter(({ checked }) => checked).map(({ value }) => value);
    if (!types.length) throw new Error("Choose at least one kind of message.");
    const json = { url: form.url.value.trim(), rooms: JSON.parse(form.rooms.value), types: types.length < form.types.length ? types : null };
    const { secret } = await (await change("PUT", pathOf(name), { json })).json();
    form.reset();
    this.#trials.delete(name);
    if (secret) showSecret(`The secret of “${name}”`, "The receiver checks each message's signature with it.", secret);
    await this.refresh();
  }

  async #test(name) {
    this.#trials.set(name, "Sending a test…");
    await this.refresh();
    try {
      const { delivered, problem } = await (await change("POST", `${pathOf(name)}/test`)).json();
      const when = `The test at ${clockTime(Date.now() / 1000)}`;
      this.#trials.set(name, delivered ? [`${when} was delivered.`, "good"] : [`${when} failed: ${problem}`, "warning"]);
    } catch (error) {
      this.#trials.delete(name);
      throw error;
    }
    await this.refresh();
  }

  async #delete(name) {
    if (!confirm(`Delete the webhook “${name}”, with whatever it has yet to deliver?`)) return;
    await change("DELETE", pathOf(name));
    this.#trials.delete(name);
    await this.refresh();
  }
}
