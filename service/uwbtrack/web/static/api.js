// Requests to the service, and the token that goes with them.

import { $, element } from "./dom.js";

let token = sessionStorage.getItem("token") ?? "";
let asking = null;
export let access = { token_needed: false, scopes: [] };

export const roomPath = (room) => `v1/rooms/${encodeURIComponent(room)}`;
const tokenBytes = () => [...new TextEncoder().encode(token)];

export async function request(path, options = {}) {
  const headers = token ? { Authorization: `Bearer ${String.fromCharCode(...tokenBytes())}` } : {};
  if (options.json) headers["Content-Type"] = "application/json";
  const response = await fetch(path, { ...options, body: options.body ?? JSON.stringify(options.json), headers });
  if (!response.ok) throw new Error((await response.json().catch(() => ({}))).detail ?? response.statusText);
  return response;
}

export const get = async (path, options) => (await request(path, options)).json();

/** Return once the token has a scope, asking for another for as long as it has not. */
export async function need(scope) {
  for (;;) {
    access = await get("v1/access");
    if (access.scopes.includes(scope)) return;
    const refused = token && !access.scopes.length ? "That token was not accepted. " : "";
    await (asking ??= ask(`${refused}Enter one with the scope “${scope}”.`).finally(() => (asking = null)));
  }
}

async function ask(reason) {
  const dialog = $("token-dialog");
  const form = dialog.querySelector("form");
  form.reset();
  $("token-reason").textContent = reason;
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  if (!form.token.value) throw new Error("This needs a token.");
  token = form.token.value.trim();
  sessionStorage.setItem("token", token);
}

export async function change(method, path, options) {
  await need("admin");
  return request(path, { method, ...options });
}

export async function download(path, name) {
  // A plain link streams to disk, but cannot carry a token.
  const href = access.token_needed ? URL.createObjectURL(await (await request(path)).blob()) : path;
  element("a", { href, download: name }).click();
  if (access.token_needed) setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export function openSocket(path) {
  const url = new URL(path, document.baseURI);
  url.protocol = url.protocol.replace("http", "ws");
  const hex = tokenBytes().map((byte) => byte.toString(16).padStart(2, "0"));
  return new WebSocket(url, token ? ["uwbtrack", `bearer.${hex.join("")}`] : []);
}
