// The charts of a path: the coefficients and the expected error by alpha, and the spectrum.

import { Chart, DECADES, LINEAR, LOG, WHOLE, withZero } from "./chart.js";
import { byId, setText } from "./dom.js";
import { number, whole } from "./format.js";
import { bestOf, featureColours, forTarget, OTHER_COLOUR, unitsOfEffect } from "./solution.js";

export class PathCharts {
  #path = null;
  #coefficients = new Chart(byId("path-chart"), DECADES, { ...LINEAR, span: withZero });
  #score = new Chart(byId("score-chart"), DECADES, { ...LINEAR, span: withZero });
  #spectrum = new Chart(byId("spectrum-chart"), WHOLE, {
    ...DECADES,
    span: (low, high) => this.#spectrumSpan(low, high),
  });

  draw(path, target) {
    this.#path = path;
    const points = path.path.filter(({ alpha }) => alpha > 0); // a log axis has no place for 0
    const alphas = points.map(({ alpha }) => alpha);
    const errors = points.map(({ score }) => (score === null ? null : Math.sqrt(score)));
    const ranks = path.spectrum.map((_, index) => index + 1);
    this.#coefficients.draw(alphas, coefficientLines(path, points, target));
    this.#score.draw(alphas, [{ values: errors, colour: "--accent" }]);
    this.#spectrum.draw(ranks, [{ values: path.spectrum, colour: "--accent" }]);
    setText(byId("path-caption"), describePath(path));
    const what = path.classes ? "the classes’ scores, before calibration" : "all targets";
    setText(byId("score-caption"), `The RMSE to expect on new rows, over ${what}, by alpha.`);
    setText(byId("spectrum-caption"), describeSpectrum(path));
  }

  markAlpha(alpha) {
    const { best_alpha, shrinkage } = this.#path;
    const marks = [
      { x: alpha, colour: "--text" },
      { x: best_alpha, colour: "--good", label: "best", dashed: true },
    ];
    this.#coefficients.mark(marks);
    this.#score.mark(marks);
    this.#spectrum.mark([
      { y: alpha, colour: "--text", label: "alpha" },
      { y: shrinkage, colour: "--warning", label: "shrinkage", dashed: true },
    ]);
  }

  /** Whole decades, with room for the shrinkage and the best alpha. */
  #spectrumSpan(low, high) {
    const levels = [this.#path.shrinkage, this.#path.best_alpha].map(LOG.place);
    const places = [low, high, ...levels].filter(Number.isFinite);
    if (!places.length) return [0, 1];
    return [Math.floor(Math.min(...places)), Math.ceil(Math.max(...places))];
  }
}

/** The coloured lines come last, so that they lie on top. */
function coefficientLines(path, points, target) {
  const colours = featureColours(path, target);
  const coefs = points.map((point) => forTarget(point, path, target).coef);
  const units = unitsOfEffect(bestOf(path, target));
  const lines = path.features.map((name, index) => ({
    values: coefs.map((coef) => coef[index] * units[index]),
    colour: colours.get(name) ?? OTHER_COLOUR,
    width: colours.has(name) ? 2 : 1,
  }));
  return lines.sort((a, b) => a.width - b.width);
}

function describePath({ features, n_features }) {
  if (features.length === n_features) return "How each feature’s effect shrinks as alpha grows.";
  return `The ${features.length} largest effects of ${whole(n_features)} features, as alpha grows.`;
}

function describeSpectrum({ spectrum, shrinkage, method }) {
  if (method === "sparse") return "Estimates of the covariance’s eigenvalues, from its products.";
  if (!spectrum.length && !shrinkage) return "No feature varies yet.";
  const loss = shrinkage
    ? `The sketch’s shrinkage took at most ${number(shrinkage, 3)} from each.`
    : "There is no shrinkage.";
  return `The covariance’s eigenvalues. Ridge damps those below alpha. ${loss}`;
}
