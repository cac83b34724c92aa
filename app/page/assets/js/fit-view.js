// A model's solution: which one to ask the service for, and when.

import { AlphaControl } from "./alpha-control.js";
import * as api from "./api.js";
import { Bars } from "./bars.js";
import { Channel } from "./channel.js";
import { ColumnProfiles } from "./column-profiles.js";
import { byId, setOptions, setText } from "./dom.js";
import { count } from "./format.js";
import { PathCharts } from "./path-charts.js";
import { showQuality } from "./quality.js";
import { featureColours, fittedNames, forTarget, pathFor } from "./solution.js";
import { Timeline } from "./timeline.js";

const MOST_LINES = 64;
const MOST_FEATURES = 20_000; // that are fetched for the bars and their search
const INTERVALS_UP_TO = 2048; // features; with more, they take long and wait to be asked for
const SLIDER_REST_MS = 120;

export class FitView {
  #paths = new Channel({ seconds: 600 });
  #fits = new Channel({ seconds: 600 });
  #alpha = new AlphaControl(() => this.#findFit());
  #charts = new PathCharts();
  #bars = new Bars();
  #profiles = new ColumnProfiles();
  #timeline = new Timeline(() => this.#solveAnew());
  #intervals = byId("intervals");
  #standardize = byId("standardize");
  #target = byId("target");
  #model = null;
  #wholePath = null;
  #path = null; // for the chosen target
  #fit = null;
  #solvedRows = null; // null: the next poll solves, whatever the rows
  #restUntil = 0;

  constructor() {
    this.#standardize.addEventListener("change", () => {
      this.#alpha.reset(); // the old alpha is in other units
      this.#solveAnew();
    });
    this.#intervals.addEventListener("change", () => this.#findFit());
    this.#target.addEventListener("change", () => {
      if (!this.#path) return;
      this.#showPath();
      this.#charts.markAlpha(this.#alpha.value);
      if (this.#fit) this.#drawFit();
    });
  }

  reset() {
    for (const channel of [this.#paths, this.#fits]) channel.cancel();
    for (const part of [this.#alpha, this.#bars, this.#profiles, this.#timeline]) part.reset();
    this.#model = this.#wholePath = this.#path = this.#fit = this.#solvedRows = null;
    this.#restUntil = 0;
    byId("solution").hidden = byId("fit-options").hidden = true;
  }

  /** Solves again if rows have arrived. The model must have some. */
  update(model) {
    if (!this.#model) {
      setOptions(this.#target, []);
      byId("target-field").hidden = true;
      byId("fit-options").hidden = false;
      this.#standardize.checked = model.standardize;
    }
    this.#model = model;
    this.#timeline.update(model);
    const occupied = this.#paths.busy || this.#fits.busy || performance.now() < this.#restUntil;
    if (model.n_rows !== this.#solvedRows && !occupied) this.#solve();
  }

  /** For a changed question, whose old answer no longer counts. */
  #solveAnew() {
    this.#fits.cancel();
    this.#path = null;
    setBusy(true);
    this.#solve();
  }

  #solve() {
    const { name, n_rows } = this.#model;
    const query = { ...this.#question(), top: MOST_LINES, rank: "effect" };
    const started = performance.now();
    this.#solvedRows = n_rows;
    setText(byId("waiting"), `Solving for ${count(n_rows, "row")}…`);
    this.#paths.ask(
      (signal) => api.path(name, query, signal),
      (path) => {
        // Rest twice as long as it took, so that watching a large model does not hog the service.
        this.#restUntil = performance.now() + 2 * (performance.now() - started);
        if (!this.#wholePath) this.#intervals.checked = path.n_features <= INTERVALS_UP_TO;
        this.#profiles.update(this.#model);
        this.#wholePath = path;
        this.#listTargets(path);
        this.#showPath();
        this.#findFit();
      },
      (error) => this.#failed(error),
    );
  }

  /** Classes differ with the rows, so the choice goes by name. Of two, the second is the "yes". */
  #listTargets(path) {
    const [names, select] = [fittedNames(path), this.#target];
    const listed = [...select.options].map((option) => option.value);
    if (JSON.stringify(names) === JSON.stringify(listed)) return;
    const chosen = names.indexOf(select.value);
    setOptions(select, names);
    select.selectedIndex = chosen < 0 ? Number(path.classes?.length === 2) : chosen;
    this.#fit = null;
    setText(byId("target-kind"), path.classes ? "Class" : "Target");
    byId("target-field").hidden = !path.classes && names.length === 1;
  }

  #question() {
    return { standardize: this.#standardize.checked, ...this.#timeline.selection };
  }

  #findFit() {
    const path = this.#path;
    if (!path) return;
    const { name } = this.#model;
    const alpha = this.#alpha.asked;
    const query = { ...this.#question(), alpha, top: MOST_FEATURES };
    if (this.#intervals.checked) query.interval = 0.95;
    const use = (fit) => {
      // Rows that have arrived since the path may have brought a class.
      if (`${fit.classes}` !== `${path.classes}`) return this.#solveAnew();
      // The path's warnings are those of its best fit, and of the search for it.
      const ofSearch = alpha === path.best_of_all ? path.warnings : [];
      this.#fit = { ...fit, warnings: [...new Set([...ofSearch, ...fit.warnings])] };
      this.#drawFit();
      setBusy(false);
    };
    this.#charts.markAlpha(this.#alpha.value);
    const request = async (signal) => {
      await new Promise((resolve) => setTimeout(resolve, SLIDER_REST_MS));
      return api.coefficients(name, query, signal);
    };
    if (`${alpha}` !== `${this.#fit?.alpha}`) setBusy(true);
    this.#fits.ask(request, use, (error) => this.#failed(error));
  }

  #failed(error) {
    setText(byId("waiting"), "");
    if (!error.final) this.#solvedRows = null;
  }

  #showPath() {
    const target = this.#target.selectedIndex;
    this.#path = pathFor(this.#wholePath, target);
    this.#alpha.setPath(this.#path, this.#model);
    this.#charts.draw(this.#path, target);
  }

  #drawFit() {
    const target = this.#target.selectedIndex;
    const fit = forTarget(this.#fit, this.#fit, target);
    showQuality(fit);
    const colours = featureColours(this.#path, target);
    this.#bars.show(fit, colours);
    this.#timeline.show(fit, target, colours);
    byId("solution").hidden = false;
  }
}

/** Dims the numbers while they do not belong to what the controls say. */
function setBusy(busy) {
  byId("solution").setAttribute("aria-busy", busy);
}
