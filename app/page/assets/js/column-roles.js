// What each column of a file is for: the target, a feature, a category, or nothing.

import { byId, element, matcher, setOptions, setText } from "./dom.js";
import { whole } from "./format.js";

const MOST_SHOWN = 40;

// Each role but "feature" is the name of a query parameter.
const LABELS = {
  feature: "Feature",
  categorical: "Category",
  ignore: "Leave out",
  target: "Predict too",
  weight: "Row weight",
};
// The first is what the service does with such a column unless told otherwise.
const ROLES = {
  number: Object.keys(LABELS),
  text: ["ignore", "categorical"],
  empty: ["ignore"],
};

export class ColumnRoles {
  #target = byId("upload-target");
  #search = byId("find-column");
  #columns = [];
  #choosesTarget = false;
  #changed = new Map();

  constructor() {
    this.#target.addEventListener("change", () => this.#draw());
    this.#search.addEventListener("input", () => this.#draw());
    this.#search.addEventListener("keydown", (event) => {
      if (event.key === "Enter") event.preventDefault(); // it would send the file
    });
  }

  reset() {
    this.#changed.clear();
    this.#target.replaceChildren();
    this.show({ columns: [], targets: [] });
  }

  /** Choices outlast another reading of the file, as far as they still apply. */
  show({ columns, targets }) {
    const numbers = columns.filter(({ kind }) => kind === "number");
    // If no column will do, offer them all: the service then says what is wrong with the choice.
    const names = (numbers.length ? numbers : columns).map(({ name }) => name);
    const before = this.#target.value;
    this.#columns = columns.filter(({ name }) => !targets.includes(name));
    this.#choosesTarget = !targets.length && names.length > 0;
    setOptions(this.#target, this.#choosesTarget ? names : []);
    this.#target.value = names.includes(before) ? before : names.at(-1);
    this.#search.hidden = columns.length <= MOST_SHOWN;
    this.#search.value = "";
    this.#draw();
  }

  setVisible(visible) {
    byId("upload-target-field").hidden = !(visible && this.#choosesTarget);
    byId("roles").hidden = !(visible && this.#columns.length);
  }

  /** Only what differs from the service's own choice, so that a wide table makes no long URL. */
  get query() {
    const changes = this.#others()
      .filter((column) => this.#roleOf(column) !== ROLES[column.kind][0])
      .map((column) => [this.#roleOf(column), column.name]);
    return this.#choosesTarget ? [["target", this.#target.value], ...changes] : changes;
  }

  #others() {
    const target = this.#target.value;
    return this.#columns.filter(({ name }) => name !== target);
  }

  #roleOf({ name, kind }) {
    const role = this.#changed.get(name);
    return ROLES[kind].includes(role) ? role : ROLES[kind][0];
  }

  #draw() {
    const matches = matcher(this.#search);
    const found = this.#others().filter(({ name }) => matches(name));
    byId("columns").replaceChildren(...found.slice(0, MOST_SHOWN).map((c) => this.#row(c)));
    const more = `The first ${MOST_SHOWN} of ${whole(found.length)}. Search for the others.`;
    setText(byId("columns-shown"), found.length > MOST_SHOWN ? more : "");
  }

  #row(column) {
    const { name, kind } = column;
    const options = ROLES[kind].map((role) => new Option(LABELS[role], role));
    const select = element("select", { ariaLabel: `Role of ${name}` }, ...options);
    select.value = this.#roleOf(column);
    select.addEventListener("change", () => this.#changed.set(name, select.value));
    const texts = [element("span", {}, name), element("span", { className: "quiet" }, kind)];
    return element("li", {}, element("label", {}, ...texts, select));
  }
}
