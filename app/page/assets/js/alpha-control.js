// Choosing alpha: by the slider, by typing, or by following the best as rows arrive.

import { byId, setText } from "./dom.js";
import { number } from "./format.js";

const CRITERIA = {
  gcv: "generalised cross-validation",
  sketched_gcv: "generalised cross-validation on the sketch",
  evidence: "the evidence (marginal likelihood)",
};

export class AlphaControl {
  #slider = byId("alpha-slider");
  #field = byId("alpha");
  #path = null;
  #own = null;
  #chosen = null; // null follows the best
  #typing = false;

  constructor(onChange) {
    const choose = (alpha) => {
      this.#chosen = alpha;
      this.#typing = false;
      this.#show();
      onChange();
    };
    const chooseTyped = (event) => {
      event.preventDefault();
      if (this.#typing && this.#field.validity.valid) choose(this.#field.valueAsNumber);
    };
    this.#slider.addEventListener("input", () => choose(this.#path.path[this.#slider.value].alpha));
    this.#field.addEventListener("input", () => (this.#typing = true));
    this.#field.addEventListener("change", chooseTyped);
    byId("alpha-form").addEventListener("submit", chooseTyped);
    byId("best-alpha").addEventListener("click", () => choose(null));
    byId("own-alpha").addEventListener("click", () => choose(this.#own));
  }

  get value() {
    return this.#chosen ?? this.#path.best_alpha;
  }

  /** The alpha to ask for. The best may be a list, with one for each target. */
  get asked() {
    return this.#chosen ?? this.#path.best_of_all;
  }

  reset() {
    this.#chosen = null;
    this.#typing = false;
  }

  setPath(path, { alpha: ownAlpha, terms = "lines" }) {
    this.#path = path;
    this.#own = ownAlpha === "auto" ? null : ownAlpha;
    const criterion = CRITERIA[path.criterion] ?? path.criterion;
    const whose = Array.isArray(path.best_of_all) ? "This target’s own" : "The";
    const auto = terms === "lines" ? "it" : "one for each term, and so another fit than this";
    setText(
      byId("criterion"),
      `${whose} best alpha is ${number(path.best_alpha)}, by ${criterion}. ` +
        `Queries that name no alpha use ${this.#own === null ? auto : `the default, ${number(ownAlpha)}`}.`,
    );
    this.#show();
  }

  #show() {
    const alpha = this.value;
    const points = this.#path.path;
    const isBest = alpha === this.#path.best_alpha;
    this.#slider.max = points.length - 1;
    this.#slider.value = Math.max(
      points.findLastIndex((point) => point.alpha <= alpha),
      0,
    );
    this.#slider.setAttribute("aria-valuetext", number(alpha) + (isBest ? ", the best" : ""));
    if (!this.#typing) this.#field.value = short(alpha);
    this.#field.title = alpha;
    byId("best-alpha").setAttribute("aria-pressed", this.#chosen === null);
    byId("own-alpha").hidden = this.#own === null;
    byId("own-alpha").setAttribute("aria-pressed", this.#chosen === this.#own);
  }
}

function short(alpha) {
  const rounded = Number(alpha.toPrecision(5));
  return rounded >= 1e7 ? rounded.toExponential() : rounded;
}
