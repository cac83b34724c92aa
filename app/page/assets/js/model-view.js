// The open model: its facts and its rows, kept up to date.

import * as api from "./api.js";
import { Arrivals } from "./arrivals.js";
import { Channel } from "./channel.js";
import { byId, setNotes, setText } from "./dom.js";
import { FitView } from "./fit-view.js";
import { bytes, count, number, whole } from "./format.js";

export class ModelView {
  #channel = new Channel({ seconds: 20 });
  #arrivals = new Arrivals();
  #fit = new FitView();
  #name = null;
  #generation = null;

  /** A name of null closes the view. */
  open(name) {
    this.#name = name;
    this.#channel.cancel();
    this.#clear();
    setText(byId("model-name"), name ?? "");
    setNotes(byId("receipt"), []);
  }

  /** What became of an upload. */
  showReceipt({ rows_accepted, warnings }) {
    const stored = ["good", `Stored ${count(rows_accepted, "row")}.`];
    setNotes(byId("receipt"), [stored, ...warnings.map((warning) => ["warning", warning])]);
  }

  poll() {
    if (this.#name === null || this.#channel.busy) return;
    this.#channel.ask(
      (signal) => api.showModel(this.#name, signal),
      (model) => this.#show(model),
      (error) => {
        setText(byId("pace"), "not up to date");
        byId("pace").classList.remove("live");
        if (error.status === 404) this.#clear();
      },
    );
  }

  #clear() {
    this.#generation = null;
    this.#arrivals.reset();
    this.#fit.reset();
    setText(byId("model-facts"), "");
    setText(byId("waiting"), "");
  }

  #show(model) {
    // A model that was deleted and created again shares nothing with the old one but its name.
    if (model.generation !== this.#generation) this.#clear();
    this.#generation = model.generation;
    setText(byId("model-facts"), describe(model));
    this.#arrivals.add(model.n_rows);
    if (model.n_rows) this.#fit.update(model);
    else setText(byId("waiting"), `No rows yet. Send some to /v1/models/${model.name}/rows.`);
  }
}

function describe(model) {
  const { method, sketch_size, targets, half_life, fit_intercept, stored_bytes } = model;
  const chosen = model.settings.method === "best" && method !== "best" ? ", chosen by best" : "";
  const facts = [
    targets && `Predicts ${targets.length === 1 ? targets[0] : count(targets.length, "target")}`,
    model.schema === "open" ? "open schema" : `method ${method}${chosen}`,
    model.period && `periods of ${model.period}`,
    model.group && `grouped by ${model.group}`,
    sketch_size && `sketch of ${whole(sketch_size)}`,
    half_life && `half-life of ${number(half_life)} rows`,
    !fit_intercept && "no intercept",
    stored_bytes && `${bytes(stored_bytes)} stored`,
  ];
  return facts.filter(Boolean).join(" · ");
}
