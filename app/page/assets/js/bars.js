// The coefficients as a table of bars: the largest, or those that a search finds.

import { byId, element, matcher, setText } from "./dom.js";
import { count, figure, whole } from "./format.js";
import { bySize, OTHER_COLOUR } from "./solution.js";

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
    this.#search.hidden = fit.features.length <= NO_SEARCH_UP_TO;
    setText(byId("intercept"), figure(fit.intercept));
    this.#draw();
  }

  #draw() {
    const { features, coef } = this.#fit;
    const matches = matcher(this.#search);
    const found = bySize(coef).filter((index) => matches(features[index]));
    const shown = found.slice(0, MOST_BARS);
    const values = shown.map((index) => coef[index]);
    const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
    const place = (value) => (100 * (value - low)) / (high - low || 1);
    const rows = shown.map((index) => {
      const name = features[index];
      return row(name, coef[index], place, this.#colours.get(name) ?? OTHER_COLOUR);
    });
    byId("bars").style.setProperty("--zero", `${place(0)}%`);
    byId("bars").replaceChildren(...rows);
    setText(byId("bars-caption"), describe(shown.length, found.length, features.length));
  }
}

function row(name, value, place, colour) {
  const bar = element("div", { className: "bar" });
  bar.style.marginLeft = `${place(Math.min(value, 0))}%`;
  bar.style.width = `${Math.abs(place(value) - place(0))}%`;
  bar.style.background = `var(${colour})`;
  return element(
    "tr",
    {},
    element("th", { scope: "row", title: name }, name),
    element("td", { className: "track" }, bar),
    element("td", { title: value }, figure(value)),
  );
}

function describe(shown, found, all) {
  if (shown < found) return `The ${shown} largest of ${whole(found)}.`;
  if (found < all) return `${count(found, "feature")} found among ${whole(all)}.`;
  return "Per unit of each feature.";
}
