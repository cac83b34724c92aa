// A model's periods and groups: its backtest over time, and the choice of which rows to fit.

import * as api from "./api.js";
import { Channel } from "./channel.js";
import { Chart, LINEAR, WHOLE, withZero } from "./chart.js";
import { byId, element, setOptions, setText } from "./dom.js";
import { moment, number } from "./format.js";
import { COLOURS, forTarget, OTHER_COLOUR, unitsOfEffect } from "./solution.js";

const MOST_GROUPS = 1000;
const REST_MS = 300;

export class Timeline {
  #histories = new Channel({ seconds: 600 });
  #groups = new Channel({ seconds: 60 });
  #from = byId("from-period");
  #to = byId("to-period");
  #charts;
  #model = null;
  #starts = [];
  #range = {};
  #asked = null;
  #listedRows = null;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    const periods = { ...WHOLE, space: 96, label: (index) => moment(this.#starts[index] ?? "") };
    const drag = (low, high) => this.#choose(Math.round(low), Math.round(high));
    this.#charts = ["error-chart", "history-chart"].map(
      (id) => new Chart(byId(id), { ...periods, onDrag: drag }, { ...LINEAR, span: withZero }),
    );
    const [from, to] = [this.#from, this.#to];
    for (const end of [from, to]) {
      end.addEventListener("change", () => this.#choose(from.selectedIndex, to.selectedIndex));
    }
    byId("all-periods").addEventListener("click", () => this.#choose(0, Infinity));
    byId("group").addEventListener("change", onChange);
    byId("pool").addEventListener("change", onChange);
  }

  reset() {
    for (const channel of [this.#histories, this.#groups]) channel.cancel();
    this.#model = this.#asked = this.#listedRows = null;
    this.#starts = [];
    this.#range = {};
    byId("group").value = byId("pool").value = "";
    byId("timeline").hidden = byId("group-fields").hidden = true;
  }

  /** The query parameters that choose the rows. */
  get selection() {
    return { ...this.#range, ...groupQuery() };
  }

  update(model) {
    this.#model = model;
    byId("group-fields").hidden = !model.group;
    if (!model.group || this.#groups.busy || this.#listedRows === model.n_rows) return;
    this.#groups.ask(
      (signal) => api.groups(model.name, { limit: MOST_GROUPS }, signal),
      ({ groups }) => {
        this.#listedRows = model.n_rows;
        const names = groups.map(({ name }) => name);
        setOptions(byId("group-names"), names);
      },
    );
  }

  /** Shows the backtest that belongs to a fit. `colours` are those of the features' bars. */
  show({ alpha, standardize, classes }, target, colours) {
    const { name, period, n_rows } = this.#model;
    const query = { alpha, standardize, top: COLOURS, ...groupQuery() };
    const question = JSON.stringify([query, n_rows, target, classes]);
    if (period === null || question === this.#asked) return;
    this.#asked = question;
    const request = async (signal) => {
      await new Promise((resolve) => setTimeout(resolve, REST_MS));
      return api.history(name, query, signal);
    };
    const forget = () => (this.#asked = null);
    // The history covers all periods, so it may have more classes than the fit.
    const own = (answer) => (classes ? answer.classes.indexOf(classes[target]) : target);
    this.#histories.ask(request, (answer) => this.#draw(answer, own(answer), colours), forget);
  }

  #draw(answer, target, colours) {
    const entries = answer.history.map((entry) => forTarget(entry, answer, target));
    const last = forTarget({ ...answer.history.at(-1), ...answer }, answer, target);
    const units = last.effects ? unitsOfEffect(last) : [];
    const lines = answer.features.map((name, index) => ({
      name,
      values: entries.map(({ coef }) => (coef ? coef[index] * units[index] : null)),
      colour: colours.get(name) ?? OTHER_COLOUR,
    }));
    const errors = entries.map(({ rmse, log_loss }) => rmse ?? log_loss ?? null);
    this.#starts = entries.map(({ start }) => start);
    byId("timeline").hidden = false;
    this.#charts[0].draw([...entries.keys()], [{ values: errors, colour: "--accent" }]);
    this.#charts[1].draw([...entries.keys()], lines);
    byId("history-legend").replaceChildren(...lines.map(legendEntry));
    setText(byId("backtest"), describeBacktest(entries, answer));
    for (const end of [this.#from, this.#to]) setOptions(end, this.#starts.map(moment));
    this.#showRange();
  }

  /** An end that is the first or last period stays open, so that it follows new rows. */
  #choose(...ends) {
    const [first, last] = ends.sort((a, b) => a - b);
    const [since, until] = [first > 0 ? this.#starts[first] : null, this.#starts[last + 1] ?? null];
    this.#range = { ...(since !== null && { since }), ...(until !== null && { until }) };
    this.#showRange();
    this.#onChange();
  }

  #showRange() {
    const { since, until } = this.#range;
    const before = (limit) => this.#starts.filter((start) => start < limit).length;
    const first = since === undefined ? 0 : before(since);
    const last = (until === undefined ? this.#starts.length : before(until)) - 1;
    const isAll = since === undefined && until === undefined;
    [this.#from.selectedIndex, this.#to.selectedIndex] = [first, last];
    byId("all-periods").setAttribute("aria-pressed", isAll);
    for (const chart of this.#charts) chart.shade(isAll ? null : [first - 0.5, last + 0.5]);
  }
}

function groupQuery() {
  const [group, pool] = [byId("group").value.trim(), byId("pool").valueAsNumber];
  return group ? { group, ...(pool > 0 && { pool }) } : {};
}

function legendEntry({ name, colour }) {
  const entry = element("li", {}, name);
  entry.style.setProperty("--tone", `var(${colour})`);
  return entry;
}

function describeBacktest(entries, { log_loss }) {
  if (Number.isFinite(log_loss)) {
    return `Each period’s estimated log loss under the fit before it: ${number(log_loss)} over all.`;
  }
  const tested = entries.filter(({ rmse }) => Number.isFinite(rmse));
  if (!tested.length) return "The error on new rows appears with the second period.";
  const sum = (term) => tested.reduce((total, entry) => total + term(entry), 0);
  const squares = sum(({ rmse, n_rows }) => n_rows * rmse ** 2) / sum(({ n_rows }) => n_rows);
  return `Each period’s RMSE under the fit before it: ${number(Math.sqrt(squares))} over all.`;
}
