// The room's model and its earlier versions, their reports, and the bias map as a layer.

import { change, get, request, roomPath } from "./api.js";
import { $, element, reporting } from "./dom.js";

export async function showReport(path) {
  $("report").srcdoc = await (await request(path)).text();
  $("report-dialog").showModal();
}

export function showVerdict(node, { accepted, verdict }) {
  const [, headline, rest] = verdict.match(/^(.*?\.)\s(.*)$/s);
  if (node.textContent !== `${headline} ${rest}`) node.replaceChildren(element("b", {}, headline), ` ${rest}`);
  node.classList.toggle("warning", !accepted);
}

function describe({ version, current, calibrated, installed, fitted_on, left_out }) {
  const lines = [`${version ? `Version ${version}` : "The generic model"}${current ? ", in use" : ""}`];
  if (installed) lines.push(`Installed ${new Date(installed * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "short" })}`);
  if (fitted_on) lines.push(`From ${fitted_on}`);
  if (left_out) {
    const [own, before, raw] = [left_out.rmse, left_out.uncalibrated_rmse, left_out.raw_rmse].map((metres) => metres.toFixed(2));
    lines.push(`Left-out error ${own} m (uncalibrated ${before}, raw ${raw})`, `The truth was inside the 95% circle ${Math.round(100 * left_out.coverage)}% of the time`);
  } else lines.push(calibrated ? "It has no figures of its own." : "Not fitted to this room.");
  return element("span", {}, element("b", {}, lines[0]), `\n${lines.slice(1).join("\n")}`);
}

/** The constant part of the bias is the mean of the measurement noise. */
function biasOf({ x, y, map }) {
  const total = (values) => values.reduce((sum, value) => sum + value, 0);
  const mean = ({ measurement: { weights, means } }) => total(weights.map((weight, i) => weight * means[i])) / total(weights);
  return map && { ...map, offset: [mean(x), mean(y)] };
}

export class Models {
  bias = null;
  #shown = "";
  #biasOf = "";

  constructor(onChange) {
    this.onChange = onChange;
  }

  /** The list is fetched only while it is `visible`, and the model only when it changes. */
  async refresh({ name, model_version }, visible) {
    const [path, key] = [roomPath(name), `${model_version} ${name}`];
    if (key !== this.#biasOf) {
      this.bias = biasOf(await get(`${path}/model?version=${model_version}`));
      this.#biasOf = key;
      $("bias-layer").hidden = !this.bias;
    }
    if (!visible) return;
    const { models } = await get(`${path}/models`);
    if (this.#shown === (this.#shown = JSON.stringify([name, models]))) return;
    const newestFirst = models.sort((a, b) => b.current - a.current || b.version - a.version);
    $("models").replaceChildren(...newestFirst.map((model) => this.#entry(`${path}/models/${model.version}`, model)));
  }

  #entry(path, model) {
    const button = (text, ariaLabel, handler) => element("button", { ariaLabel, onclick: reporting(handler) }, text);
    const use = () => change("POST", `${path}/install`).then(this.onChange);
    const entry = element("li", {}, describe(model));
    if (model.has_report) entry.append(button("Report", `Report of version ${model.version}`, () => showReport(`${path}/report`)));
    if (!model.current) entry.append(button("Use", `Use version ${model.version}`, use));
    return entry;
  }
}
