// One file on its way into a model. However often it is sent, its rows count once.

import * as api from "./api.js";

export class Delivery {
  // crypto.randomUUID is missing from pages that are served over plain HTTP.
  #idempotencyKey = `page-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;
  #created = null;

  constructor(file) {
    this.file = file;
  }

  /** Returns null, and sends nothing, if the name is taken. */
  async toNewModel(name, query) {
    // Posting rows would create the model too, but would add to one that exists without a word.
    if (this.#created?.name !== name) this.#created = await api.createModel(name);
    if (!this.#created) return null;
    try {
      return await this.toModel(name, query);
    } catch (error) {
      if (error.final) await this.#removeIfEmpty();
      throw error;
    }
  }

  toModel(name, query) {
    return api.addRows(name, this.file, query, this.#idempotencyKey);
  }

  /** A refused file leaves no model behind. */
  async #removeIfEmpty() {
    const { name, generation } = this.#created;
    const model = await api.showModel(name);
    if (model.generation !== generation || model.n_rows) return;
    await api.deleteModel(name);
    this.#created = null;
  }
}
