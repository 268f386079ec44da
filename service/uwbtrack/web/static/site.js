// The site panel: rooms and tokens. Its webhooks have a file of their own.

import { access, change, get, need, roomPath } from "./api.js";
import { $, button, counted, entry, reporting, setChildren } from "./dom.js";

const SCOPES = { read: "may look", ingest: "may send readings", admin: "may change everything" };

/** The secret leaves the page when the dialog closes. */
export function showSecret(title, use, secret) {
  $("secret-title").textContent = title;
  $("secret-use").textContent = `${use} Copy it now: it is never shown again.`;
  $("secret").value = secret;
  $("secret-dialog").onclose = () => ($("secret").value = "");
  $("secret-dialog").showModal();
  $("secret").select();
}

export class Site {
  #rooms = [];
  #tokens = [];

  constructor(webhooks, onEnter, onChange) {
    Object.assign(this, { webhooks, onChange });
    $("become-admin").onclick = reporting(() => need("admin").then(onChange));
    $("room-form").onsubmit = reporting(async ({ target: form }) => {
      const name = form.room.value.trim();
      if (name.includes("/")) throw new Error("A room's name cannot have a slash.");
      await change("PUT", roomPath(name));
      form.reset();
      onEnter(name);
    });
    $("token-form").onsubmit = reporting(({ target: form }) => this.#issue(form));
  }

  async refresh(rooms) {
    this.#rooms = rooms;
    const remover = (name) => (name === "default" ? [] : [button("✕", () => this.#deleteRoom(name), { ariaLabel: `Delete ${name}` })]);
    setChildren($("rooms"), rooms.map(({ name, tags, calibrated }) => entry(name, [`${counted(tags, "tag")}, ${calibrated ? "" : "un"}calibrated`], ...remover(name))));
    const isAdmin = access.scopes.includes("admin");
    $("admin-only").hidden = !isAdmin;
    $("become-admin").hidden = isAdmin;
    $("token-form").hidden = !access.token_needed;
    $("no-tokens").hidden = access.token_needed;
    if (!isAdmin) return;
    [{ tokens: this.#tokens }] = await Promise.all([get("v1/tokens"), this.webhooks.refresh(rooms.map(({ name }) => name))]);
    const tokenEntry = ({ name, scopes }) =>
      entry(name, [`It ${scopes.map((scope) => SCOPES[scope]).join(" and ")}.`], button("Revoke", () => this.#revoke(name), { ariaLabel: `Revoke ${name}` }));
    setChildren($("tokens"), this.#tokens.map(tokenEntry));
  }

  async #deleteRoom(name) {
    const { tags } = this.#rooms.find((room) => room.name === name);
    if (!confirm(`Delete the room “${name}” with its ${counted(tags, "tag")} and all of its history? This cannot be undone.`)) return;
    await change("DELETE", roomPath(name));
    await this.onChange();
  }

  async #issue(form) {
    const name = form.holder.value.trim();
    if (this.#tokens.some((token) => token.name === name) && !confirm(`Replace the token “${name}”? The old one stops working.`)) return;
    const { token } = await (await change("PUT", `v1/tokens/${encodeURIComponent(name)}`, { json: { scopes: form.scope.value.split(" ") } })).json();
    form.reset();
    showSecret(`The token “${name}”`, "Programs send it as a bearer token, and this page asks for it.", token);
    await this.onChange();
  }

  async #revoke(name) {
    if (!confirm(`Revoke the token “${name}”? Whatever uses it stops working.`)) return;
    await change("DELETE", `v1/tokens/${encodeURIComponent(name)}`);
    await this.onChange();
  }
}
