// The rows arriving, as seen from one poll to the next.

import { Chart, LINEAR, WHOLE } from "./chart.js";
import { byId, setText } from "./dom.js";
import { number, whole } from "./format.js";

const SECONDS_SHOWN = 120;
const SECONDS_OF_PACE = 10;

export class Arrivals {
  #samples = [];
  #chart = new Chart(
    byId("arrivals-chart"),
    {
      ...WHOLE,
      label: (seconds) => (seconds ? `${number(seconds)} s` : "now"),
      span: (first) => [Math.min(first, -SECONDS_OF_PACE), 0],
    },
    { ...LINEAR, span: (_, high) => [0, high || 1] },
  );

  reset() {
    this.#samples = [];
  }

  add(rows) {
    const now = performance.now() / 1000;
    const within = (seconds) => this.#samples.filter(({ time }) => now - time <= seconds);
    const latest = { time: now, rows };
    this.#samples = [...within(SECONDS_SHOWN), latest];
    const recent = pace(within(SECONDS_OF_PACE)[0], latest);
    setText(byId("rows"), whole(rows));
    setText(byId("pace"), recent ? `+${number(recent, 2)} per second` : "none arriving");
    byId("pace").classList.toggle("live", recent > 0);
    this.#draw(now);
  }

  #draw(now) {
    const samples = this.#samples;
    const times = samples.map(({ time }) => time - now);
    const paces = samples.map((sample, i) => pace(samples[i - 1] ?? samples[1] ?? sample, sample));
    this.#chart.draw(times, [{ values: paces, colour: "--accent" }]);
  }
}

const pace = (from, to) => Math.max((to.rows - from.rows) / (to.time - from.time) || 0, 0);
