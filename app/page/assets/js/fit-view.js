// A model's solution: which one to ask the service for, and when.

import { AlphaControl } from "./alpha-control.js";
import * as api from "./api.js";
import { Bars } from "./bars.js";
import { Channel } from "./channel.js";
import { byId, setOptions, setText } from "./dom.js";
import { count } from "./format.js";
import { PathCharts } from "./path-charts.js";
import { showQuality } from "./quality.js";
import { featureColours, forTarget, pointAt } from "./solution.js";

const MOST_LINES = 64;
const SLIDER_REST_MS = 120;

export class FitView {
  #paths = new Channel({ seconds: 600 });
  #fits = new Channel({ seconds: 600 });
  #alpha = new AlphaControl(() => this.#findFit());
  #charts = new PathCharts();
  #bars = new Bars();
  #standardize = byId("standardize");
  #target = byId("target");
  #model = null;
  #path = null;
  #fit = null;
  #solvedRows = null; // null: the next poll solves, whatever the rows
  #restUntil = 0;

  constructor() {
    this.#standardize.addEventListener("change", () => {
      this.#alpha.reset(); // the old alpha is in other units
      this.#fits.cancel();
      this.#path = null;
      setBusy(true);
      this.#solve();
    });
    this.#target.addEventListener("change", () => {
      if (!this.#path) return;
      this.#drawPath();
      if (this.#fit) this.#drawFit();
    });
  }

  reset() {
    for (const channel of [this.#paths, this.#fits]) channel.cancel();
    for (const part of [this.#alpha, this.#bars]) part.reset();
    this.#model = this.#path = this.#fit = this.#solvedRows = null;
    this.#restUntil = 0;
    this.#standardize.checked = false;
    byId("solution").hidden = byId("fit-options").hidden = true;
  }

  /** Solves again if rows have arrived. The model must have some. */
  update(model) {
    if (!this.#model) {
      setOptions(this.#target, model.targets);
      byId("target-field").hidden = model.targets.length === 1;
      byId("fit-options").hidden = false;
    }
    this.#model = model;
    const occupied = this.#paths.busy || this.#fits.busy || performance.now() < this.#restUntil;
    if (model.n_rows !== this.#solvedRows && !occupied) this.#solve();
  }

  #solve() {
    const { name, n_rows } = this.#model;
    const query = { top: MOST_LINES, standardize: this.#standardize.checked };
    const started = performance.now();
    this.#solvedRows = n_rows;
    setText(byId("waiting"), `Solving for ${count(n_rows, "row")}…`);
    this.#paths.ask(
      (signal) => api.path(name, query, signal),
      (path) => {
        // Rest twice as long as it took, so that watching a large model does not hog the service.
        this.#restUntil = performance.now() + 2 * (performance.now() - started);
        this.#solvedRows = path.n_rows;
        this.#path = path;
        this.#alpha.setPath(path, this.#model.alpha);
        this.#drawPath();
        this.#findFit();
      },
      (error) => this.#failed(error),
    );
  }

  /** The path holds the fit, unless alpha is off its grid or it leaves features out. */
  #findFit() {
    const path = this.#path;
    if (!path) return;
    const { name, n_features } = this.#model;
    const alpha = this.#alpha.value;
    const point = pointAt(path, alpha);
    const use = (fit) => {
      // The path's warnings are those of its best fit, and of the search for it.
      this.#fit = alpha === path.best_alpha ? { ...fit, warnings: path.warnings } : fit;
      this.#drawFit();
      setBusy(false);
    };
    this.#charts.markAlpha(alpha);
    if (point && path.features.length === n_features) {
      this.#fits.cancel();
      use({ ...path, ...point });
      return;
    }
    const request = async (signal) => {
      await new Promise((resolve) => setTimeout(resolve, SLIDER_REST_MS));
      return api.coefficients(name, { alpha, standardize: path.standardize }, signal);
    };
    if (alpha !== this.#fit?.alpha) setBusy(true);
    this.#fits.ask(request, use, (error) => this.#failed(error));
  }

  #failed(error) {
    setText(byId("waiting"), "");
    if (!error.final) this.#solvedRows = null;
  }

  #drawPath() {
    this.#charts.draw(this.#path, this.#target.selectedIndex, this.#model.n_features);
  }

  #drawFit() {
    const target = this.#target.selectedIndex;
    const fit = forTarget(this.#fit, this.#fit, target);
    showQuality(fit);
    this.#bars.show(fit, featureColours(this.#path, target));
    byId("solution").hidden = false;
  }
}

/** Dims the numbers while they do not belong to what the controls say. */
function setBusy(busy) {
  byId("solution").setAttribute("aria-busy", busy);
}
