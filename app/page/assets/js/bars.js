// The coefficients as a table of bars: those with the largest effect, or those that a search finds.

import { byId, element, matcher, setText } from "./dom.js";
import { count, figure, whole } from "./format.js";
import { byEffect, OTHER_COLOUR, unitsOfEffect } from "./solution.js";

const MOST_BARS = 100;
const NO_SEARCH_UP_TO = 12;

export class Bars {
  #search = byId("find-feature");
  #fit = null;
  #colours = null;

  constructor() {
    this.#search.addEventListener("input", () => this.#draw());
  }

  reset() {
    this.#search.value = "";
  }

  show(fit, colours) {
    this.#fit = fit;
    this.#colours = colours;
    this.#search.hidden = fit.n_features <= NO_SEARCH_UP_TO;
    setText(byId("intercept"), figure(fit.intercept));
    this.#draw();
  }

  #draw() {
    const { features, columns, coef, effects, lower, upper } = this.#fit;
    const matches = matcher(this.#search);
    const found = byEffect(effects).filter((index) => matches(features[index]));
    // Columns come in the order of their strongest feature.
    const groups = new Map();
    for (const index of found.slice(0, MOST_BARS)) {
      groups.set(columns[index], [...(groups.get(columns[index]) ?? []), index]);
    }
    const shown = [...groups.values()].flat();
    const units = unitsOfEffect(this.#fit);
    const ends = (index) => [lower?.[index], upper?.[index]].filter(Number.isFinite);
    const extent = shown.flatMap((i) => [coef[i], ...ends(i)].map((value) => value * units[i]));
    const [low, high] = [Math.min(0, ...extent), Math.max(0, ...extent)];
    const place = (effect) => (100 * (effect - low)) / (high - low || 1);
    const rows = shown.map((index) => {
      const [name, group] = [features[index], groups.get(columns[index])];
      const colour = this.#colours.get(name) ?? OTHER_COLOUR;
      const made = row(name, coef[index], ends(index), (v) => place(v * units[index]), colour);
      made.classList.toggle("starts-column", groups.size < shown.length && group[0] === index);
      return made;
    });
    byId("bars").style.setProperty("--zero", `${place(0)}%`);
    byId("bars").replaceChildren(...rows);
    setText(byId("bars-caption"), describe(shown.length, found.length, this.#fit));
  }
}

function row(name, value, interval, place, colour) {
  const span = (className, from, to) => {
    const made = element("div", { className });
    made.style.marginLeft = `${place(from)}%`;
    made.style.width = `${place(to) - place(from)}%`;
    return made;
  };
  const bar = span("bar", Math.min(value, 0), Math.max(value, 0));
  bar.style.background = `var(${colour})`;
  const track = element("td", { className: "track" }, bar);
  if (interval.length === 2) {
    track.append(span("whisker", ...interval));
    track.title = `95% interval: ${interval.map(figure).join(" to ")}`;
  }
  const heading = element("th", { scope: "row", title: name }, name);
  return element("tr", {}, heading, track, element("td", { title: value }, figure(value)));
}

function describe(shown, found, { features, n_features, classes }) {
  const all = whole(n_features);
  if (found < features.length) {
    const among = features.length < n_features ? `the strongest ${whole(features.length)}` : all;
    return `${count(found, "feature")} found among ${among}.`;
  }
  const scale = classes ? " They move the class’s score, before calibration." : "";
  const bars = `Bars are per standard deviation, numbers per unit.${scale}`;
  return shown < n_features ? `The ${shown} strongest of ${all}. ${bars}` : bars;
}
